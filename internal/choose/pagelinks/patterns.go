package pagelinks

import (
	"cmp"
	_ "embed"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// Publishers is the shipped list of publishers, resolvers and library proxies.
//
//go:embed publishers.txt
var Publishers string

// Patterns is a set of rules of the form [SCHEME://][DOMAIN][/PATH]. A domain
// includes its subdomains, a path is a prefix, and * stands for anything.
// Case does not matter. The zero value is empty.
type Patterns struct {
	byDomain map[string][]pattern
	wild     []pattern
	names    nameSet // names holds the rules of lists that deny a whole domain.
}

type pattern struct {
	scheme, host, port, target string
	literal                    string // Any name that a wild host matches holds this text.
}

// Add adds one rule.
func (p *Patterns) Add(rule string) error {
	parsed, err := parsePattern(rule)
	if err == nil {
		p.add(parsed)
	}
	return err
}

func (p *Patterns) add(parsed pattern) {
	if strings.Contains(parsed.host, "*") {
		parsed.literal = slices.MaxFunc(strings.Split(parsed.host, "*"), func(a, b string) int { return len(a) - len(b) })
		p.wild = append(p.wild, parsed)
		return
	}
	if p.byDomain == nil {
		p.byDomain = map[string][]pattern{}
	}
	p.byDomain[parsed.host] = append(p.byDomain[parsed.host], parsed)
}

func parsePattern(text string) (p pattern, err error) {
	invalid := func() error {
		return fmt.Errorf("%q is not a domain or URL pattern, such as example.com or example.com/shop/*", text)
	}
	rule := strings.ToLower(strings.TrimSpace(text))
	if isAddressRange(rule) {
		return p, fmt.Errorf("%q is a range of addresses, which a rule cannot match: give it to --deny-net or --allow-net", text)
	}
	if scheme, rest, found := strings.Cut(rule, "://"); found {
		p.scheme, rule = strings.TrimPrefix(scheme, "*"), rest
	}
	host, target, _ := strings.Cut(rule, "/")
	if isAddress(host) && strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	switch {
	case isRegexp(host, target) || strings.ContainsAny(p.scheme, "^?"):
		return p, fmt.Errorf("%w. It looks like a regular expression, but the only wildcard is *", invalid())
	case rule == "" || strings.ContainsFunc(rule, unicode.IsSpace) || strings.ContainsAny(host, ",;\"'=!&~`<>") ||
		!slices.Contains([]string{"", "http", "https"}, p.scheme):
		return p, invalid()
	}
	p.target = weburl.EscapePattern("/" + target)
	if strings.HasPrefix(host, "*") && !strings.Contains(host, ".") {
		host, p.target = "", weburl.EscapePattern(rule) // Rules such as "*/tmp/" and "*logout*" match paths.
	}
	p.host = cmp.Or(strings.TrimPrefix(strings.TrimPrefix(host, "*."), "."), "*")
	if strings.Contains(p.host, "*") {
		return p, nil
	}
	u, err := weburl.Parse("http://" + p.host)
	if err != nil {
		return p, invalid()
	}
	p.host = u.Hostname()
	if u.Host() != p.host && !strings.HasSuffix(u.Host(), "]") {
		p.port = u.Host()[strings.LastIndexByte(u.Host(), ':'):]
	}
	return p, nil
}

// isAddressRange reports whether a rule is a range as Squid's dst ACL takes it. It would otherwise pass for a host and a path.
func isAddressRange(rule string) bool {
	first, last, dashed := strings.Cut(rule, "-")
	network, mask, _ := strings.Cut(rule, "/")
	last, _, _ = strings.Cut(last, "/")
	_, badPrefix := netip.ParsePrefix(rule)
	return badPrefix == nil || isAddress(network) && isAddress(mask) || dashed && isAddress(first) && isAddress(last)
}

// isRegexp reports whether a rule was probably written for Squid's url_regex. Real paths have brackets and parentheses
// too, so those count only in a form that a path would not have.
func isRegexp(host, target string) bool {
	path, _, _ := strings.Cut("/"+target, "?")
	classInHost := strings.Contains(host, "[") && !strings.Contains(host, ":")
	return classInHost || strings.ContainsAny(host, `?^$()|+{}\`) || strings.Contains(target, `\`) || strings.Contains(path, "|") ||
		strings.HasPrefix(host, ".*") || strings.HasSuffix(target, "$") ||
		slices.ContainsFunc([]string{"/.*", "/.+", "[0-9", "[a-z", "[^", "[[:", "]+", "]{", ")+", "(.*", "(.+"}, func(sign string) bool {
			return strings.Contains("/"+target, sign)
		})
}

// Match reports whether any rule covers u.
func (p *Patterns) Match(u weburl.URL) bool {
	return p.names.covers(u) || p.match(u, func(pattern) bool { return true })
}

func (p *Patterns) match(u weburl.URL, counts func(pattern) bool) bool {
	if len(p.byDomain)+len(p.wild) == 0 {
		return false
	}
	covers := func(r pattern) bool {
		return counts(r) && (r.scheme == "" || strings.HasPrefix(string(u), r.scheme+":")) && strings.HasSuffix(u.Address(), r.port) &&
			(r.target == "/" || weburl.MatchPrefix(strings.ToLower(weburl.EscapePattern(u.Target())), strings.ToLower(r.target)))
	}
	host := u.Hostname()
	for name, more := host, true; more; _, name, more = strings.Cut(name, ".") {
		if slices.ContainsFunc(p.byDomain[name], covers) {
			return true
		}
	}
	for _, r := range p.wild {
		for name, more := host, strings.Contains(host, r.literal); more; _, name, more = strings.Cut(name, ".") {
			if weburl.MatchPattern(name, r.host) && covers(r) {
				return true
			}
		}
	}
	return false
}
