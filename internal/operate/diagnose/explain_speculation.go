package diagnose

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/option/speculate"
)

// speculation returns what a browser would be given with a page. The running engine knows which URLs have been taken
// out, so it answers, unless explain was given other rules to try.
func (e Explainer) speculation(page weburl.URL, list *pagelinks.List) *speculate.Explanation {
	cfg := &e.Speculation
	q := &speculate.Question{URL: page, Content: *list, Permissions: map[weburl.URL]polite.Permission{}}
	for _, t := range append(list.WithQueries(), pagelinks.Target{URL: page}) {
		if e.Visitor != nil && page.Secure() && t.URL.Origin() == page.Origin() {
			q.Permissions[t.URL] = e.Visitor.Permission(t.URL)
		}
	}
	if e.Rules != nil && page.Secure() {
		if given := e.Rules(q); given != nil && (len(cfg.Listed.Rules) == 0 || slices.Equal(given.Listed, cfg.Listed.Rules)) {
			return given
		}
	}
	rank := func(links []pagelinks.Target) []pagelinks.Target {
		return predict.Targets(predict.New(e.Learning).Rank(predict.Nowhere(page, time.Now()), &pagelinks.List{Links: links}))
	}
	p := speculate.Page{URL: page, Content: list, Rank: rank, AtOnce: cfg.AtOnce, Permissions: q.Permission}
	return cfg.Explain(p, cfg.NeedsCopy(page, cfg.AtOnce), false)
}

func speculationText(s *speculate.Explanation) string {
	if s == nil {
		return ""
	}
	var b strings.Builder
	when := "before any clicks are known"
	if s.Engine {
		when = "as the running engine has it"
	}
	fmt.Fprintf(&b, "\nWhat a browser is told to prefetch with its user's cookies, %s (%d):\n", when, len(s.AtOnce)+len(s.OnHover))
	list := func(label string, urls ...weburl.URL) {
		for _, u := range urls {
			fmt.Fprintf(&b, "  %-19s %s\n", label, u)
		}
	}
	list("at once", s.AtOnce...)
	list("on hover", s.OnHover...)
	list(string(reason.NotListed), s.NotListed...)
	var meanings []string
	for _, left := range s.NotOffered {
		list(string(left.Reason), left.URL)
		meaning := fmt.Sprintf("%s: %s\n", left.Reason, left.Reason.Brief())
		if left.Reason.Brief() != "" && !slices.Contains(meanings, meaning) {
			meanings = append(meanings, meaning)
		}
	}
	if len(s.Paths) > 0 {
		b.WriteString("Any other safe link of the user's own page waits for the pointer too, if it starts with " +
			strings.Join(s.Paths, " or ") + "\n")
	}
	if len(s.NotListed) > 0 {
		b.WriteString("A link is listed if it has the page's origin, and one --speculate rule covers it and spells each key of its query.\n")
	}
	b.WriteString(strings.Join(meanings, "") + "--json gives the rules as they are sent.\n")
	return b.String()
}
