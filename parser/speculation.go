package parser

import (
	"cmp"
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// Speculation rules are untrusted input, so they are evaluated under limits.
const (
	maxRulesSize    = 16 << 10
	maxCompounds    = 64
	maxSelectorText = 1 << 10
	maxPatternSteps = 40 << 20
	// maxScanned limits the bytes of attributes that selectors search.
	maxScanned = 8 << 20
)

// exclusions are the "not" clauses of a page's speculation rules. Where they are only approximated,
// they exclude more rather than less.
type exclusions struct {
	all          bool // A clause could not be evaluated, so every link is excluded.
	selectors    selectors
	patterns     []*regexp.Regexp
	size         int
	selectorText int
	steps        int
	searches     map[string]int // searches counts the tests that read the attribute of each name.
}

type predicate struct {
	And       []predicate     `json:"and"`
	Or        []predicate     `json:"or"`
	Not       *predicate      `json:"not"`
	Patterns  json.RawMessage `json:"href_matches"`
	Selectors json.RawMessage `json:"selector_matches"`
}

func isSpeculationRules(n *html.Node) bool {
	return n.DataAtom == atom.Script && keyword(n, "type") == "speculationrules"
}

func (e *exclusions) read(script string) {
	if !strings.Contains(script, `"not"`) {
		return
	}
	e.size += len(script)
	if e.size > maxRulesSize {
		e.all = true
		return
	}
	type rule struct {
		Where predicate `json:"where"`
	}
	var set struct {
		Prefetch  []rule `json:"prefetch"`
		Prerender []rule `json:"prerender"`
	}
	_ = json.Unmarshal([]byte(script), &set) // After an error, the part that was decoded is still used.
	for _, r := range slices.Concat(set.Prefetch, set.Prerender) {
		e.collect(r.Where, false)
	}
}

func (e *exclusions) collect(p predicate, negated bool) {
	for _, inner := range slices.Concat(p.And, p.Or) {
		e.collect(inner, negated)
	}
	if p.Not != nil {
		e.collect(*p.Not, !negated)
	}
	if !negated {
		return
	}
	for _, raw := range oneOrMany(p.Patterns) {
		e.addPattern(raw)
	}
	for _, raw := range oneOrMany(p.Selectors) {
		var list string
		_ = json.Unmarshal(raw, &list)
		e.addSelectors(list)
	}
}

func oneOrMany(raw json.RawMessage) (list []json.RawMessage) {
	if raw != nil && json.Unmarshal(raw, &list) != nil {
		return []json.RawMessage{raw}
	}
	return list
}

func (e *exclusions) addPattern(raw json.RawMessage) {
	var pattern string
	if json.Unmarshal(raw, &pattern) != nil {
		var parts struct{ Pathname, Search string }
		_ = json.Unmarshal(raw, &parts)
		pattern = cmp.Or(parts.Pathname, "/*")
		if parts.Search != "" {
			pattern += `\?` + strings.TrimPrefix(parts.Search, "?")
		}
	}
	re, err := compilePattern(pattern)
	if err != nil {
		e.all = true
		return
	}
	e.patterns = append(e.patterns, re)
}

func (e *exclusions) addSelectors(list string) {
	e.selectorText += len(list)
	e.all = e.all || e.selectorText > maxSelectorText || e.selectors.add(list, OptOut) != nil || len(e.selectors) > maxCompounds ||
		slices.ContainsFunc(e.selectors, func(c compound) bool { return looksAround(c.text) })
	e.countSearches(list)
}

func (e *exclusions) countSearches(selector string) {
	if e.searches == nil {
		e.searches = map[string]int{}
	}
	e.searches["class"] += strings.Count(selector, ".")
	for _, test := range strings.Split(selector, "[")[1:] {
		if end := strings.IndexAny(test, "~|^$*!=]"); end >= 0 {
			e.searches[strings.ToLower(strings.TrimSpace(test[:end]))]++
		}
	}
}

// looksAround reports whether matching a compound selector may visit other
// elements, or run a regular expression.
func looksAround(compound string) bool {
	inAttribute := false
	for i, c := range compound {
		switch {
		case c == '[' || c == ']':
			inAttribute = c == '['
		case strings.HasPrefix(compound[i:], "#="):
			return true
		case !inAttribute && (strings.ContainsRune(spaces+`>+~\`, c) || c == ':' && !strings.HasPrefix(compound[i:], ":not(")):
			return true
		}
	}
	return false
}

// match returns the elements that the selectors exclude, with all inside them.
func (e *exclusions) match(root *html.Node) map[*html.Node]Mark {
	if e.all || len(e.selectors) == 0 {
		return nil
	}
	scanned := 0
	for n := range root.Descendants() {
		for _, a := range n.Attr {
			scanned += len(a.Val) * e.searches[a.Key]
		}
	}
	if e.all = scanned > maxScanned; e.all {
		return nil
	}
	marks, whole := e.selectors.match(root)
	e.all = !whole
	return marks
}

func (e *exclusions) excludes(address string) bool {
	if e.all || len(e.patterns) == 0 {
		return e.all
	}
	u, ok := weburl.Key(address)
	if !ok {
		return false
	}
	target := weburl.EscapePattern(u.Target())
	if !strings.Contains(target, "?") { // To a URL pattern, no query is the same as an empty one.
		target += "?"
	}
	return slices.ContainsFunc(e.patterns, func(re *regexp.Regexp) bool {
		e.steps += len(u) * len(re.String())
		return e.steps > maxPatternSteps || re.MatchString(target)
	})
}
