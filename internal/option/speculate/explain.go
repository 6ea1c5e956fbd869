package speculate

import (
	"encoding/json"
	"net/netip"
	"slices"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/polite"
)

// Question is a page that `catalyst explain` has read. Only a catalyst of the same version needs to understand it.
type Question struct {
	URL     weburl.URL
	Content pagelinks.List
	// Permissions has what the site says of the page and its links. It is used if the engine has not asked the site itself.
	Permissions map[weburl.URL]polite.Permission
}

// Permission returns what the site says of a URL, as far as the question knows.
func (q *Question) Permission(u weburl.URL) polite.Permission { return q.Permissions[u] }

// Explanation is what a browser would be given with a page. Its JSON names must not change between releases.
type Explanation struct {
	AtOnce  []weburl.URL `json:"at_once"`
	OnHover []weburl.URL `json:"on_hover"`
	// Paths are those under which any further link of the user's own page waits for the pointer too.
	Paths []string `json:"paths"`
	// NotListed are the links that only a wider rule would let it prefetch.
	NotListed []weburl.URL `json:"not_listed"`
	// NotOffered are the other links that pass the link rules, and yet are left out.
	NotOffered []LeftOut       `json:"not_offered"`
	Rules      json.RawMessage `json:"rules"`
	// Listed has the rules of --speculate that were applied.
	Listed []string `json:"listed"`
	// Engine says that the running engine answered, with all that it has seen.
	Engine bool `json:"engine"`
}

// LeftOut is a link that a browser may not prefetch.
type LeftOut struct {
	URL    weburl.URL    `json:"url"`
	Reason reason.Reason `json:"reason"`
}

// Explain returns what the engine would give a new client that opened a page now, or nil if the page is not listed. It
// changes nothing.
func (o *Option) Explain(q *Question) *Explanation {
	p := o.page(netip.Addr{}, q.URL, &q.Content, predict.Nowhere(q.URL, o.now()))
	if p.Permissions = o.engine.KnownPermissions(q.URL); p.Permissions == nil {
		p.Permissions = q.Permission
	}
	e := o.cfg.Load().Explain(p, o.needsCopy(q.URL), o.origins.hasWorker(q.URL, o.now()))
	if e != nil {
		e.Engine = true
	}
	return e
}

// Explain returns what a browser would be given with a page that has its content, or nil if the page is not listed. Unless
// the engine reads that content, the choice is made without it, and the content only supplies the links to report on.
func (cfg *Config) Explain(p Page, read, worker bool) *Explanation {
	if !cfg.Listed.Has(p.URL) {
		return nil
	}
	c, verdicts := cfg.Choose(p)
	if !read {
		for _, v := range p.Content.Excluded { // The browser tests a link's attributes, but not its text.
			if u := weburl.URL(v.URL); v.Reason == reason.ActionText && cfg.Listed.Link(cfg.Rules, u, p.URL) == reason.None {
				verdicts = append(verdicts, pagelinks.Verdict{URL: v.URL, Reason: p.barred(u)})
			}
		}
		p.Content = nil
		c, _ = cfg.Choose(p)
	}
	if !cfg.on(p.URL) || worker {
		c = &Choice{permissions: p.Permissions}
	}
	e := &Explanation{
		AtOnce: append([]weburl.URL{}, c.atOnce...), OnHover: []weburl.URL{}, Paths: append([]string{}, c.paths...),
		NotListed: []weburl.URL{}, NotOffered: []LeftOut{}, Rules: c.Rules(cfg.SkipSelectors), Listed: cfg.Listed.Rules,
	}
	for _, v := range verdicts {
		u, why := weburl.URL(v.URL), v.Reason
		if why == reason.None && !cfg.on(u) {
			why = reason.NoRules
		} else if why == reason.None {
			why = c.refusal(u, cfg.Listed.UnderPath(u))
		}
		switch {
		case why == reason.NotListed:
			e.NotListed = append(e.NotListed, u)
		case why != reason.None:
			e.NotOffered = append(e.NotOffered, LeftOut{u, why})
		case !slices.Contains(c.atOnce, u):
			e.OnHover = append(e.OnHover, u)
		}
	}
	return e
}
