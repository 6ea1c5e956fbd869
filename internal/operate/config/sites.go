package config

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/publicsuffix"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// A site's own setting goes by a name such as links@example.org, wherever settings are named. In the file it is the key
// links of the table [sites."example.org"].

// sitesTable is the name of the file's table of sites.
const sitesTable = "sites"

// SiteKeys returns the settings that a site may have its own value of.
func SiteKeys() []string { return []string{"links", "images", "host-rate", "host-conns", "serve-once"} }

// Sites holds the values that sites have of their own.
type Sites struct {
	Links, Images, HostConns weburl.ByDomain[int]
	HostRate                 weburl.ByDomain[float64]
	ServeOnce                weburl.ByDomain[httpcache.ServeOnce]
}

// ForSite returns the name of a site's own setting.
func ForSite(key, site string) string { return key + "@" + site }

// SplitName returns the key in a setting's name, and its site or "".
func SplitName(name string) (key, site string) {
	key, site, _ = strings.Cut(name, "@")
	return key, site
}

// ParseSite returns the domain or address that names a site, as a URL would spell it. It takes a URL too.
func ParseSite(text string) (string, error) {
	text = strings.TrimPrefix(strings.TrimPrefix(strings.TrimSpace(text), "*."), ".")
	address := text
	if ip, err := netip.ParseAddr(text); err == nil && ip.Is6() {
		address = "[" + text + "]"
	}
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	u, err := weburl.Parse(address)
	if err != nil || !strings.Contains(text, "://") && strings.ContainsAny(strings.TrimSuffix(text, "/"), "/@*?#, ") {
		return "", fmt.Errorf("%q is not a site: give a domain, such as example.org or wiki.example.org", text)
	}
	if suffix, known := publicsuffix.PublicSuffix(u.Hostname()); known && suffix == u.Hostname() {
		return "", fmt.Errorf("%q is the ending of many sites: give a domain under it, such as example.%s", text, suffix)
	}
	return u.Hostname(), nil
}

// checkSiteName returns an error unless a name is that of a site's own setting, in its one spelling.
func checkSiteName(name string) error {
	key, site := SplitName(name)
	if parsed, err := ParseSite(site); err != nil {
		return err
	} else if parsed != site {
		return fmt.Errorf("spell the site %q as %s", site, parsed)
	}
	if !slices.Contains(SiteKeys(), key) {
		return fmt.Errorf("a site cannot have its own %q, but only %s", key, strings.Join(SiteKeys(), ", "))
	}
	return nil
}

// ownValues returns the sites' own settings that are in force, by name.
func (s *Settings) ownValues() map[string]given {
	all := map[string]given{}
	maps.Copy(all, s.given)
	for name, value := range s.changed {
		key, site := SplitName(name)
		all[name] = given{key + " for " + site + " =", []string{value}}
	}
	maps.DeleteFunc(all, func(name string, g given) bool { return !strings.Contains(name, "@") || g.text() == "" })
	return all
}

// OwnValues returns the settings that each site has of its own, as they were typed.
func (s *Settings) OwnValues() map[string]map[string]string {
	bySite := map[string]map[string]string{}
	for name, g := range s.ownValues() {
		key, site := SplitName(name)
		if bySite[site] == nil {
			bySite[site] = map[string]string{}
		}
		bySite[site][key] = g.text()
	}
	return bySite
}

// buildSites parses the sites' own settings. It makes new maps, since the engine may be reading the old ones.
func (s *Settings) buildSites() error {
	s.Sites = Sites{
		Links: weburl.ByDomain[int]{}, Images: weburl.ByDomain[int]{}, HostConns: weburl.ByDomain[int]{},
		HostRate: weburl.ByDomain[float64]{}, ServeOnce: weburl.ByDomain[httpcache.ServeOnce]{},
	}
	var parsed Settings
	table, all := parsed.table(), s.ownValues()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		key, site := SplitName(name)
		setting, _ := find(table, key)
		if err := setting.apply(all[name]); err != nil {
			return err
		}
		switch key {
		case "links":
			s.Sites.Links[site] = parsed.Links
		case "images":
			s.Sites.Images[site] = parsed.Images
		case "host-conns":
			s.Sites.HostConns[site] = parsed.HostConns
		case "host-rate":
			s.Sites.HostRate[site] = parsed.HostRate
		default:
			s.Sites.ServeOnce[site] = parsed.ServeOnce
		}
	}
	return nil
}

// readSites adds the values in the file's table of sites to found.
func readSites(path, text string, value any, found map[string]given) error {
	const example = `write [sites."example.org"] on a line, and under it lines such as links = 5`
	sites, ok := value.(map[string]any)
	if !ok {
		return fmt.Errorf("%s:%d: %s", path, lineOf(text, sitesTable), example)
	}
	for _, spelled := range slices.Sorted(maps.Keys(sites)) {
		start, end := siteSection(text, func(name string) bool { return name == spelled })
		at := func(key string) string {
			if start == end {
				return fmt.Sprintf("%s:%d", path, lineOf(text, sitesTable))
			}
			return fmt.Sprintf("%s:%d", path, strings.Count(text[:start], "\n")+lineOf(text[start:end], key))
		}
		keys, ok := sites[spelled].(map[string]any)
		if !ok {
			return fmt.Errorf("%s: %s", at(""), example)
		}
		for _, key := range slices.Sorted(maps.Keys(keys)) {
			if err := readSiteKey(spelled, key, keys[key], at(key), found); err != nil {
				return fmt.Errorf("%s: %w", at(key), err)
			}
		}
	}
	return nil
}

func readSiteKey(spelled, key string, value any, where string, found map[string]given) error {
	if _, nested := value.(map[string]any); nested {
		return errors.New(`put a site's name in quotes, as in [sites."example.org"]`)
	}
	site, err := ParseSite(spelled)
	if err != nil {
		return err
	}
	name := ForSite(strings.ReplaceAll(key, "_", "-"), site)
	if err := checkSiteName(name); err != nil {
		return fmt.Errorf("%w. A setting for all sites must come before the first [sites] table", err)
	}
	if _, twice := found[name]; twice {
		return fmt.Errorf("%s is given twice for %s; keep one", key, site)
	}
	values, err := Setting{}.texts(value, "")
	if err != nil {
		return fmt.Errorf("%s: %w", key, err)
	}
	found[name] = given{where + ": " + key + " =", values}
	return nil
}
