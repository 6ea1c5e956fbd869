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
}

type pattern struct {
	scheme, host, port, target string
	literal                    string // Any name that a wild host matches holds this text.
}

// AddList adds the rules of each line of text. A # starts a comment.
func (p *Patterns) AddList(text string) error {
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		for _, rule := range rulesOf(strings.TrimSpace(line)) {
			if err := p.Add(rule); err != nil {
				return fmt.Errorf("line %d: %w", i+1, err)
			}
		}
	}
	return nil
}

// rulesOf returns the rules on a line, which is normally the line itself. For a line of a hosts file it returns the
// names, except the machine's own and those that no URL could have.
func rulesOf(line string) []string {
	isAddress := func(word string) bool {
		_, err := netip.ParseAddr(word)
		return err == nil
	}
	switch words := strings.Fields(line); {
	case len(words) < 2:
		return words
	case isAddress(words[0]):
		return slices.DeleteFunc(words, func(name string) bool {
			_, valid := parsePattern(strings.ToLower(name))
			return !valid || isAddress(name) || !strings.Contains(name, ".") || name == "localhost.localdomain"
		})
	default:
		return []string{line}
	}
}

// Add adds one rule.
func (p *Patterns) Add(rule string) error {
	parsed, ok := parsePattern(strings.ToLower(strings.TrimSpace(rule)))
	if !ok {
		return fmt.Errorf("%q is not a domain or URL pattern, such as example.com or example.com/shop/*", rule)
	}
	if strings.Contains(parsed.host, "*") {
		parsed.literal = slices.MaxFunc(strings.Split(parsed.host, "*"), func(a, b string) int { return len(a) - len(b) })
		p.wild = append(p.wild, parsed)
		return nil
	}
	if p.byDomain == nil {
		p.byDomain = map[string][]pattern{}
	}
	p.byDomain[parsed.host] = append(p.byDomain[parsed.host], parsed)
	return nil
}

func parsePattern(rule string) (p pattern, ok bool) {
	if scheme, rest, found := strings.Cut(rule, "://"); found {
		p.scheme, rule = strings.TrimPrefix(scheme, "*"), rest
	}
	host, target, _ := strings.Cut(rule, "/")
	if rule == "" || strings.ContainsFunc(rule, unicode.IsSpace) || strings.ContainsAny(host, "?,;\"'^$()|+") ||
		strings.Contains(rule, `\`) || strings.Contains("/"+rule, "/.*") || strings.HasSuffix(rule, "$") || // With the line above, this rejects regular expressions.
		!slices.Contains([]string{"", "http", "https"}, p.scheme) {
		return p, false
	}
	p.target = weburl.EscapePattern("/" + target)
	if strings.HasPrefix(host, "*") && !strings.Contains(host, ".") {
		host, p.target = "", weburl.EscapePattern(rule) // Rules such as "*/tmp/" and "*logout*" match paths.
	}
	p.host = cmp.Or(strings.TrimPrefix(strings.TrimPrefix(host, "*."), "."), "*")
	if strings.Contains(p.host, "*") {
		return p, true
	}
	u, err := weburl.Parse("http://" + p.host)
	if err != nil {
		return p, false
	}
	p.host = u.Hostname()
	if u.Host() != p.host && !strings.HasSuffix(u.Host(), "]") {
		p.port = u.Host()[strings.LastIndexByte(u.Host(), ':'):]
	}
	return p, true
}

// Match reports whether any rule covers u.
func (p *Patterns) Match(u weburl.URL) bool { return p.match(u, func(pattern) bool { return true }) }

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
