package diagnose

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/option/speculate"
)

// Speculation is what a browser would be told to prefetch from a page, before any clicks are known.
type Speculation struct {
	speculate.Choice
	// NotListed are the links that only a wider rule would let it prefetch.
	NotListed []weburl.URL    `json:"not_listed"`
	Rules     json.RawMessage `json:"rules"`
}

func (e Explainer) speculation(page weburl.URL, list *pagelinks.List) *Speculation {
	cfg := &e.Speculation
	if !cfg.Listed.Has(page) {
		return nil
	}
	var ranked []pagelinks.Target
	candidates := &pagelinks.List{Links: cfg.Candidates(page, list)}
	for _, c := range predict.New(e.Learning).Rank(predict.Nowhere(page, time.Now()), candidates) {
		ranked = append(ranked, c.Target)
	}
	s := &Speculation{NotListed: []weburl.URL{}, Choice: cfg.Choose(ranked, speculate.AtOnce, func(u weburl.URL) (p polite.Permission) {
		if e.Visitor != nil {
			p = e.Visitor.Permission(u)
		}
		return p
	})}
	s.Rules = s.Choice.Rules(cfg.SkipSelectors)
	for _, t := range list.WithQueries() {
		if cfg.Listed.Link(cfg.Rules, t.URL, page, false) == reason.NotListed {
			s.NotListed = append(s.NotListed, t.URL)
		}
	}
	return s
}

func (s *Speculation) text() string {
	if s == nil {
		return ""
	}
	var b strings.Builder
	fmt.Fprintf(&b, "\nWhat a browser is told to prefetch with its user's cookies, before any clicks are known (%d):\n",
		len(s.AtOnce)+len(s.OnHover))
	list := func(label string, urls []weburl.URL) {
		for _, u := range urls {
			fmt.Fprintf(&b, "  %-19s %s\n", label, u)
		}
	}
	list("at once", s.AtOnce)
	list("on hover", s.OnHover)
	list(string(reason.NotListed), s.NotListed)
	if len(s.NotListed) > 0 {
		b.WriteString("A link is listed if it has the page's origin, and one --speculate rule covers it and spells each key of its query.\n")
	}
	b.WriteString("--json gives the rules as they are sent.\n")
	return b.String()
}
