package pagelinks

import (
	"slices"
	"strings"
)

// isSpecial reports whether a URL is one of a wiki's special pages, which are forms and costly reports.
func isSpecial(path, query string) bool {
	if slices.ContainsFunc(segments(path), inSpecialNamespace) {
		return true
	}
	for key, value := range pairs(query) {
		if key == "title" && inSpecialNamespace(value) {
			return true
		}
	}
	return false
}

// inSpecialNamespace knows MediaWiki's name for special pages in its larger languages.
func inSpecialNamespace(title string) bool {
	namespace, _, ok := strings.Cut(title, ":")
	if !ok {
		return false
	}
	switch strings.ToLower(strings.ReplaceAll(namespace, "_", " ")) {
	case "special", "spezial", "spécial", "especial", "speciale", "speciaal", "spesial", "speciel", "specjalna", "speciální",
		"špeciálne", "speciális",
		"toiminnot", "posebno", "özel", "istimewa", "khas", "đặc biệt", "служебная", "спеціальна", "специални", "посебно", "ειδικό",
		"特殊", "特別", "특수", "خاص", "ویژه", "מיוחד", "พิเศษ", "विशेष":
		return true
	default:
		return false
	}
}

// isCounter reports whether a path counts a click on an advert or an outward link. Fetching it would count one that
// never happened.
func isCounter(p string) bool {
	if wikiTitle(p) != "" {
		return false
	}
	path := segments(strings.ToLower(p))
	for i, segment := range path {
		name, script := cutExtension(segment)
		numbered := i+1 < len(path) && isID(path[i+1])
		switch strings.ReplaceAll(strings.ReplaceAll(name, "-", ""), "_", "") {
		case "adclick", "adclicks", "aclk", "bannerclick", "clickthru", "clicktrack", "trackclick", "linkclick", "adserver", "adredirect":
			return true
		case "click", "clicks", "clickthrough":
			if script || numbered || i > 0 && isAdvert(path[i-1]) || i+1 < len(path) && isAdvert(path[i+1]) {
				return true
			}
		case "out", "go", "goto", "redirect", "redir", "ck", "outgoing":
			if script || numbered {
				return true
			}
		case "ad", "banner", "link", "counter", "count", "track", "tracker", "hit":
			if script {
				return true
			}
		}
	}
	return false
}

func isAdvert(segment string) bool {
	return isID(segment) || slices.Contains([]string{"ad", "ads", "advert", "adverts", "banner", "banners", "sponsor", "sponsors", "track"},
		segment)
}
