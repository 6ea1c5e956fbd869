package pagelinks

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// Listed is where the admin lets browsers prefetch with their users' cookies. The zero value lists nothing.
type Listed struct {
	Rules    []string // Rules are as the admin wrote them.
	patterns Patterns
	texts    map[pattern]string // texts has the rule that each pattern was made from.
}

// Add adds a rule, which must name a domain.
func (l *Listed) Add(rule string) error {
	p, err := parsePattern(rule)
	switch {
	case err != nil:
		return err
	case strings.ContainsAny(p.host, "*:"):
		return errors.New("it must name a domain in full, such as wiki.example.org or wiki.example.org/wiki/")
	case p.scheme == "http":
		return errors.New("browsers prefetch only over https")
	}
	if l.texts == nil {
		l.texts = map[pattern]string{}
	}
	l.Rules, l.texts[p] = append(l.Rules, rule), strings.TrimSpace(rule)
	l.patterns.add(p)
	return nil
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
// spell every key of a query.
func (l *Listed) Link(rules *Rules, u, page weburl.URL) reason.Reason {
	strict := *rules
	strict.Allow, strict.NoQueries = Patterns{}, false
	if why := strict.Page(u, page.Site()); why != reason.None && (why != reason.Query || strict.Shape(u) == 0) {
		return why
	}
	query, _ := u.Query()
	if !u.Secure() || u.Origin() != page.Origin() || !l.patterns.match(u, func(p pattern) bool { return spellsKeys(p.target, query) }) {
		return reason.NotListed
	}
	return reason.None
}

// UnderPath reports whether a rule that names a path covers u, and spells its keys. The admin has then vouched for u, so
// it may be prefetched though catalyst has never seen a link to it.
func (l *Listed) UnderPath(u weburl.URL) bool {
	query, _ := u.Query()
	return l.patterns.match(u, func(p pattern) bool { return p.namesPath() && spellsKeys(p.target, query) })
}

// namesPath is false for a rule such as example.org, example.org/* or example.org/*.php?id=, which may cover any script.
func (p pattern) namesPath() bool {
	path, _, hasQuery := strings.Cut(p.target, "?")
	if anyName := strings.LastIndex(path, "*."); anyName > strings.LastIndexByte(path, '/') {
		path = path[:anyName+1]
	}
	return strings.ContainsFunc(path, func(r rune) bool { return isLetter(r) || isDigit(r) }) || hasQuery && path == "/"
}

// Paths returns the path and query of each rule that names a path on a page's origin, and reports whether the origin has any
// other rule. A rule ignores case but a browser does not, so each is given as the admin spelled it and as the page does.
func (l *Listed) Paths(page weburl.URL) (targets []string, others bool) {
	l.patterns.match(page, func(p pattern) bool {
		switch {
		case !strings.HasSuffix(page.Address(), p.port):
		case p.namesPath():
			_, written := l.split(p)
			targets = append(targets, written)
			start, _, _ := strings.Cut(written, "*")
			if own := page.Target(); len(own) >= len(start) && strings.EqualFold(own[:len(start)], start) {
				targets = append(targets, own[:len(start)]+written[len(start):])
			}
		default:
			others = true
		}
		return false // Every rule of the host is wanted, and not only the first.
	})
	return slices.Compact(targets), others
}

// split returns the host and the rest of a pattern's rule, in the admin's spelling.
func (l *Listed) split(p pattern) (host, target string) {
	text := l.texts[p]
	if _, rest, found := strings.Cut(text, "://"); found {
		text = rest
	}
	host, target, _ = strings.Cut(text, "/")
	return host, weburl.EscapePattern("/" + target)
}

// Unspelled returns a rule that covers u but lacks keys of its query, and a rule that has them all. It returns "" if no rule
// covers u, or if a key does not look like a programmer's. The new rule holds no value of u's, and none of its path but a script's name.
func (l *Listed) Unspelled(u weburl.URL) (rule, better string) {
	const longestKey = 24
	query, _ := u.Query()
	var keys []string
	for pair := range strings.SplitSeq(query, "&") {
		key, _, named := strings.Cut(pair, "=")
		if !named || len(key) > longestKey || strings.ContainsFunc(key, func(r rune) bool { return !isLetter(r) && !isDigit(r) && r != '_' }) {
			return "", ""
		}
		keys = append(keys, key)
	}
	var last pattern
	if !l.patterns.match(u, func(p pattern) bool { last = p; return true }) {
		return "", ""
	}
	host, target := l.split(last)
	path, _, _ := strings.Cut(target, "?")
	if path != u.Path() {
		_, script := lastName(u.Path())
		name := u.Path()[strings.LastIndexByte(u.Path(), '/')+1:]
		switch path = strings.TrimSuffix(path, "*"); {
		case script && strings.EqualFold(path+name, u.Path()):
			path += name
		case script && !strings.HasSuffix(path, name):
			path += "*/" + name
		default:
			path += "*"
		}
	}
	return l.texts[last], host + path + "?" + strings.Join(keys, "=*&") + "="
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
