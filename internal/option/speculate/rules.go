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
		`[class*=delete i], [class*=remove i], [class*=destroy i], [class*=logout i], [class*=subscribe i], [class*=renew i], ` +
		`[title^=delete i], [title^=remove i], [aria-label^=delete i], [aria-label^=remove i], ` +
		`[title$=" out" i]:is([title^=log i], [title^=sign i]), [aria-label$=" out" i]:is([aria-label^=log i], [aria-label^=sign i])`
	alsoOptedOut = `[data-sveltekit-preload-data]:not([data-sveltekit-preload-data=hover], [data-sveltekit-preload-data=""]), ` +
		`:root:has(meta[name=robots i]:is([content*=nofollow i], [content=none i]), meta[name=catalyst i], ` +
		`meta[name=turbo-prefetch][content=false])`
)

// actionWords are kept out of a pattern by the browser itself. catalyst refuses far more when a request arrives, but a
// laptop can leave the campus with a tab open, and its requests then pass no proxy.
const actionWords = "logout log-out log_out logoff signout sign-out sign_out delete remove destroy unsubscribe " +
	"sesskey= token= nonce="

func holdsActionWord(u weburl.URL) bool {
	target := strings.ToLower(u.Target())
	return slices.ContainsFunc(strings.Fields(actionWords), func(word string) bool { return strings.Contains(target, word) })
}

// actionLinks returns a selector for the links that holdsActionWord is true of.
func actionLinks() string {
	return `[href*="` + strings.Join(strings.Fields(actionWords), `" i], [href*="`) + `" i]`
}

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
func (c *Choice) Rules(skip []string) json.RawMessage {
	set := ruleSet{Prefetch: []rule{}}
	add := func(eagerness string, links, except []urlPattern, alsoSkip ...string) {
		if len(links) == 0 { // An empty list would be left out, and the rule would match every link.
			return
		}
		where := []predicate{{Href: links}, {Not: &predicate{Selector: unsafeLinks(slices.Concat(skip, alsoSkip))}}}
		if len(except) > 0 {
			where = append(where, predicate{Not: &predicate{Href: except}})
		}
		set.Prefetch = append(set.Prefetch, rule{tag, eagerness, predicate{And: where}})
	}
	const ownRules = ":root:has(script[type=speculationrules])" // Their exclusions are known only for links that were seen.
	var unseen []string
	if !c.seen {
		unseen = []string{ownRules}
	}
	add("immediate", exactly(c.atOnce), nil, unseen...)
	add("moderate", exactly(c.named), nil, unseen...)
	paths, except := c.patterns()
	add("moderate", paths, except, ownRules, actionLinks())
	text, _ := json.Marshal(set) // It holds only strings.
	return text
}

func exactly(links []weburl.URL) (patterns []urlPattern) {
	for _, u := range links {
		query, _ := u.Query()
		patterns = append(patterns, urlPattern{literal(u.Path()), literal(query)})
	}
	return patterns
}

// patterns returns the paths of the admin's rules as a browser matches them, and the URLs under them that are excluded.
func (c *Choice) patterns() (paths, except []urlPattern) {
	severalKeys := false
	for _, target := range c.paths {
		path, query, hasQuery := strings.Cut(target, "?")
		if hasQuery {
			query += "*"
		} else { // A rule is a prefix, but one that spells no key covers no query.
			path += "*"
		}
		paths, severalKeys = append(paths, urlPattern{wild(path), wild(query)}), severalKeys || strings.Contains(query, "&")
	}
	if !severalKeys && slices.ContainsFunc(paths, func(p urlPattern) bool { return p.Query != "" }) {
		except = []urlPattern{{"*", "*&*"}} // A link such as ?id=4&do=edit would be refused, so it need not be asked for.
	}
	var excluded []weburl.URL
	for _, v := range c.exclude {
		excluded = append(excluded, weburl.URL(v.URL))
	}
	return paths, append(except, exactly(excluded)...)
}

// wild is like literal, but keeps each run of asterisks as one wildcard.
func wild(text string) string {
	for strings.Contains(text, "**") {
		text = strings.ReplaceAll(text, "**", "*")
	}
	return strings.ReplaceAll(literal(text), `\*`, "*")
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
