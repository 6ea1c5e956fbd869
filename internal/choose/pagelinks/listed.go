package pagelinks

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// Listed is where the admin lets browsers prefetch with their users' cookies. The zero value lists nothing.
type Listed struct {
	Rules    []string // Rules are as the admin wrote them.
	patterns Patterns
}

// Add adds a rule, which must name a domain.
func (l *Listed) Add(rule string) error {
	switch p, err := parsePattern(rule); {
	case err != nil:
		return err
	case strings.ContainsAny(p.host, "*:"):
		return errors.New("it must name a domain in full, such as wiki.example.org or wiki.example.org/wiki/")
	case p.scheme == "http":
		return errors.New("browsers prefetch only over https")
	}
	l.Rules = append(l.Rules, rule)
	return l.patterns.Add(rule)
}

// Domains returns the domains of the rules, less those that another includes.
func (l *Listed) Domains() []string {
	all := slices.Sorted(maps.Keys(l.patterns.byDomain))
	return slices.DeleteFunc(slices.Clone(all), func(domain string) bool {
		return slices.ContainsFunc(all, func(other string) bool { return strings.HasSuffix(domain, "."+other) })
	})
}

// HasHost reports whether any rule is about u's host.
func (l *Listed) HasHost(u weburl.URL) bool {
	for name, more := u.Hostname(), u.Secure(); more; _, name, more = strings.Cut(name, ".") {
		if len(l.patterns.byDomain[name]) > 0 {
			return true
		}
	}
	return false
}

// Has reports whether a rule covers u.
func (l *Listed) Has(u weburl.URL) bool { return u.Secure() && l.patterns.Match(u) }

// Link returns why a browser may not be told to prefetch u from page. No allow rule applies, and one listed rule must
// spell every key of a query. If the link's markup is unseen, that rule must name a path too.
func (l *Listed) Link(rules *Rules, u, page weburl.URL, unseen bool) reason.Reason {
	strict := *rules
	strict.Allow, strict.NoQueries = Patterns{}, false
	if why := strict.Page(u, page.Site()); why != reason.None && (why != reason.Query || strict.Shape(u) == 0) {
		return why
	}
	query, _ := u.Query()
	suffices := func(p pattern) bool {
		path, _, _ := strings.Cut(p.target, "?")
		return spellsKeys(p.target, query) && (!unseen || strings.ContainsFunc(path, unicode.IsLetter))
	}
	if !u.Secure() || u.Origin() != page.Origin() || !l.patterns.match(u, suffices) {
		return reason.NotListed
	}
	return reason.None
}

func spellsKeys(rule, query string) bool {
	_, spelled, _ := strings.Cut(rule, "?")
	keys := maps.Collect(pairs(strings.ReplaceAll(spelled, "*", "&")))
	for key := range pairs(query) {
		if _, ok := keys[key]; !ok {
			return false
		}
	}
	return true
}
