package speculate

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// tag comes back in the Sec-Speculation-Tags field of each request that our rules cause.
const tag = "catalyst"

// The browser tests these on the user's own page, which may differ from the anonymous copy. They follow parser/marks.go.
const (
	unsafeLinks = `[rel~=nofollow i], [rel~=ugc i], [rel~=sponsored i], [rel*=prefetch i]:not([rel~=prefetch i]), [download], [onclick], [role=button], ` +
		`[data-method]:not([data-method=get i]), [data-turbo-method]:not([data-turbo-method=get i]), [data-ajax-method], [data-request-method], [data-http-method], ` +
		`[data-confirm], [data-turbo-confirm], [data-ajax-confirm], [data-remote], [data-post], [data-csrf], [data-nonce], [data-action], [data-ajax]:not([data-ajax=false]), ` +
		`[up-method], [up-confirm], [hx-post], [hx-put], [hx-patch], [hx-delete], [hx-confirm], [data-hx-post], [data-hx-put], [data-hx-patch], [data-hx-delete], [data-hx-confirm], ` +
		`[method], [confirm], [id^=delete], [id^=remove], [id$=_link], [wire\:click], [phx-click], ` +
		`[data-turbo=false], [data-turbolinks=false], [class*=delete i], [class*=remove i], [class*=destroy i], [class*=logout i], [class*=subscribe i], [class*=renew i], [class$=_link]`
	optedOut = `[data-no-instant], [data-no-prefetch], [data-noprefetch], [data-no-prerender], [noprefetch], .no-prefetch, .noprefetch, .no-prerender, .do-not-prefetch, ` +
		`[data-turbo-prefetch=false], [data-prefetch=false], [data-prefetch=off], [data-prefetch=none], [data-prefetch=no], ` +
		`[data-astro-prefetch=false], [data-sveltekit-preload-data]:not([data-sveltekit-preload-data=hover], [data-sveltekit-preload-data=""]), ` +
		`:root:has(meta[name=robots i]:is([content*=nofollow i], [content=none i]), meta[name=catalyst i], meta[name=turbo-prefetch][content=false])`
)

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
	// A selector in :is() that the browser cannot read is ignored, and does not spoil the rest.
	around := ":is(" + strings.Join(append([]string{optedOut}, skip...), ", ") + ")"
	safe := predicate{Not: &predicate{Selector: unsafeLinks + ", " + around + ", " + around + " *"}}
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
