package speculate

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/markup"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// tag comes back in the Sec-Speculation-Tags field of each request that our rules cause.
const tag = "catalyst"

// A browser cannot test a link's text, so it gets these selectors besides those of package markup.
const (
	alsoUnsafe = `[onclick], [role=button], [data-action], [method], [id^=delete], [id^=remove], [id$=_link], [class$=_link], ` +
		`[class*=delete i], [class*=remove i], [class*=destroy i], [class*=logout i], [class*=subscribe i], [class*=renew i]`
	alsoOptedOut = `[data-sveltekit-preload-data]:not([data-sveltekit-preload-data=hover], [data-sveltekit-preload-data=""]), ` +
		`:root:has(meta[name=robots i]:is([content*=nofollow i], [content=none i]), meta[name=catalyst i], ` +
		`meta[name=turbo-prefetch][content=false])`
)

// unsafeLinks returns a selector for the links that a browser must not fetch. It tests that on the user's own page, which
// may differ from the anonymous copy.
func unsafeLinks(skip []string) string {
	links, around := []string{alsoUnsafe}, append([]string{alsoOptedOut}, skip...)
	for _, sign := range markup.Signs() {
		if sign.Meaning == markup.OptOutAll {
			around = append(around, sign.Selectors()...)
		} else {
			links = append(links, sign.Selectors()...)
		}
	}
	// A selector in :is() that the browser cannot read is ignored, and does not spoil the rest.
	inside := ":is(" + strings.Join(around, ", ") + ")"
	return strings.Join(append(links, inside, inside+" *"), ", ")
}

// Choice is the links that a browser is to prefetch from one page, the likeliest first.
type Choice struct {
	AtOnce  []weburl.URL `json:"at_once"`
	OnHover []weburl.URL `json:"on_hover"`

	unseen bool // catalyst has not seen the page's markup.
}

type ruleSet struct {
	Prefetch []rule `json:"prefetch"`
}

type rule struct {
	Tag       string    `json:"tag"`
	Eagerness string    `json:"eagerness"`
	Where     predicate `json:"where"`
}

type predicate struct {
	And      []predicate  `json:"and,omitempty"`
	Not      *predicate   `json:"not,omitempty"`
	Href     []urlPattern `json:"href_matches,omitempty"`
	Selector string       `json:"selector_matches,omitempty"`
}

// urlPattern takes its origin from the URL of the rules, which is the page's.
type urlPattern struct {
	Path  string `json:"pathname"`
	Query string `json:"search"`
}

// Rules returns c as document rules, so that a URL is fetched only if the user's own page links to it. Skip holds the
// admin's selectors.
func (c Choice) Rules(skip []string) json.RawMessage {
	if c.unseen { // Any exclusions in the page's own rules are unknown.
		skip = append(slices.Clone(skip), ":root:has(script[type=speculationrules])")
	}
	safe := predicate{Not: &predicate{Selector: unsafeLinks(skip)}}
	set := ruleSet{Prefetch: []rule{}}
	add := func(eagerness string, links []weburl.URL) {
		var patterns []urlPattern
		for _, u := range links {
			query, _ := u.Query()
			patterns = append(patterns, urlPattern{literal(u.Path()), literal(query)})
		}
		if len(patterns) > 0 { // An empty list would be left out, and the rule would match every link.
			set.Prefetch = append(set.Prefetch, rule{tag, eagerness, predicate{And: []predicate{{Href: patterns}, safe}}})
		}
	}
	add("immediate", c.AtOnce)
	add("moderate", c.OnHover)
	text, _ := json.Marshal(set) // It holds only strings.
	return text
}

// literal escapes the characters that have a meaning in a URL pattern.
func literal(text string) string {
	var b strings.Builder
	for _, r := range text {
		if strings.ContainsRune(`\:*?+(){}`, r) {
			b.WriteByte('\\')
		}
		b.WriteRune(r)
	}
	return b.String()
}
