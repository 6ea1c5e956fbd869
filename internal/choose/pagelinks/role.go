package pagelinks

import (
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/parser"
)

// Role is the part that a link plays in its page.
type Role uint8

// These are the roles.
const (
	Plain Role = iota
	NextPage
	InText
	Headline
	SideHeadline
	Menu
	EveryPage // Only the history can tell this, from the site's other pages.
	Home
	Byline
	Footer
)

// String returns the words that explain shows.
func (r Role) String() string {
	return [...]string{
		Plain: "ordinary link", NextPage: "next page", InText: "link in the text", Headline: "headline", SideHeadline: "headline in a sidebar",
		Menu: "navigation", EveryPage: "on every page of the site", Home: "home page", Byline: "author, tag or permalink", Footer: "footer",
	}[min(r, Footer)]
}

// Tier groups the roles that readers are about as likely to click. The likeliest tier is the lowest.
type Tier uint8

// These are the tiers.
const (
	ContentTier Tier = iota
	PlainTier
	SidebarTier
	MenuTier
	RareTier
	Tiers
)

// Tier returns the tier of the role.
func (r Role) Tier() Tier {
	switch r {
	case NextPage, InText, Headline:
		return ContentTier
	case Plain:
		return PlainTier
	case SideHeadline:
		return SidebarTier
	case Menu, EveryPage:
		return MenuTier
	default:
		return RareTier
	}
}

// roleOf returns the role of one occurrence of a link.
func roleOf(marks parser.Mark) Role {
	switch has := func(m parser.Mark) bool { return marks&m == m }; {
	case has(parser.Next):
		return NextPage
	case has(parser.Footer):
		return Footer
	case has(parser.Byline):
		return Byline
	case has(parser.Navigation | parser.Headline):
		return SideHeadline
	case has(parser.Navigation):
		return Menu
	case has(parser.Headline):
		return Headline
	case has(parser.Prose):
		return InText
	default:
		return Plain
	}
}

// roles is the set of roles of a link's occurrences.
type roles uint16

func (rs roles) has(r Role) bool { return rs&(1<<r) != 0 }

// best returns the role of a link from page to u.
func (rs roles) best(u, page weburl.URL) Role {
	if rs.has(NextPage) {
		return NextPage
	}
	role := Footer
	for _, r := range [...]Role{Headline, InText, Plain, SideHeadline, Menu, Byline} {
		if rs.has(r) {
			role = r
			break
		}
	}
	if role.Tier() == ContentTier && (rs.has(Menu) || rs.has(Footer)) { // The text mentions a section of the site.
		role = Plain
	}
	if role == Plain && rs.has(Byline) {
		role = Byline
	}
	if named := roleByPath(u, page, role); named.Tier() > role.Tier() || named == Home {
		return named
	}
	return role
}

// roleByPath returns the role that a URL gives away wherever its link stands, or else the role that it has.
func roleByPath(u, page weburl.URL, role Role) Role {
	if IsHome(u) {
		return Home
	}
	path, own := segments(strings.ToLower(u.Path())), segments(strings.ToLower(page.Path()))
	if query, _ := u.Query(); strings.Contains(query, "/") { // Some forums put the path in the query.
		path = append(path, segments(strings.ToLower(query))...)
	}
	if isPostOf(u, page) {
		return Byline
	}
	if len(path) == 0 || role == Headline {
		return role
	}
	for _, s := range path[:len(path)-1] {
		if listsPeopleOrTags(s) && !slices.Contains(own, s) {
			return Byline
		}
	}
	switch name, _ := cutExtension(path[len(path)-1]); strings.ReplaceAll(name, "_", "-") {
	case "member", "memberlist", "profile":
		return Byline
	case "about", "about-us", "aboutus", "contact", "contact-us", "contactus", "contacts", "kontakt", "sitemap", "advertise", "search",
		"opac-search", "notifications", "wishlist", "account":
		return Menu
	case "privacy", "privacy-policy", "privacy-notice", "terms", "terms-of-use", "terms-of-service", "terms-and-conditions", "tos",
		"cookie-policy", "impressum", "imprint", "datenschutz", "disclaimer", "disclosure", "affiliate-disclosure", "editorial-policy":
		return Footer
	default:
		return role
	}
}

// isPostOf reports whether u is the address of one post in the topic that page shows, or of a post's history.
func isPostOf(u, page weburl.URL) bool {
	topic, _ := cutExtension(strings.TrimSuffix(string(page), "/"))
	rest, inTopic := strings.CutPrefix(string(u), topic)
	post := strings.TrimLeft(rest, "/-&")
	return inTopic && (strings.HasPrefix(post, "post-") || strings.HasPrefix(rest, "&p=") && len(post) > len("p=999")) ||
		strings.Contains(u.Path(), "/posts/") && strings.HasSuffix(u.Path(), "/timeline")
}

func listsPeopleOrTags(segment string) bool {
	switch segment {
	case "author", "authors", "tag", "tags", "tagged", "member", "members", "user", "users", "u", "profile", "profiles":
		return true
	default:
		return false
	}
}

// IsHome reports whether u is the home page of its host, in any language.
func IsHome(u weburl.URL) bool {
	if _, hasQuery := u.Query(); hasQuery {
		return false
	}
	path := segments(strings.ToLower(u.Path()))
	if len(path) > 0 && isLanguage(path[0]) {
		path = path[1:]
	}
	if len(path) != 1 {
		return len(path) == 0
	}
	name, _ := cutExtension(path[0])
	return name == "index" || name == "home" || name == "default"
}

// isLanguage reports whether a segment is a tag such as "en" or "pt-br".
func isLanguage(segment string) bool {
	if len(segment) == len("pt-br") && (segment[2] == '-' || segment[2] == '_') {
		segment = segment[:2]
	}
	return len(segment) == 2 && slices.Contains([]string{
		"en", "de", "fr", "es", "it", "pt", "nl", "sv", "pl", "ru", "tr", "ja", "zh", "ko", "ar", "us", "uk",
	}, segment)
}
