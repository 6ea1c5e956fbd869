package diagnose

import (
	"slices"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
	"github.com/catalyst/catalyst/internal/option/speculate"
)

// Explanation is the result of `catalyst explain` for one page. Its JSON names must not change between
// releases.
type Explanation struct {
	URL weburl.URL `json:"url"`
	// Links are in page order, followed by any predictions that the page does not link to.
	Links []Link `json:"links"`
	// History says whether the running daemon's history was used.
	History bool `json:"history"`
	// Resources would come with this page if it were prefetched.
	Resources []Resource `json:"resources"`
	// Truncated says that the page is beyond the parser's limits.
	Truncated bool `json:"truncated"`

	// Speculation is left out unless --speculate lists the page.
	Speculation *speculate.Explanation `json:"speculation,omitempty"`

	// These two are left out for a saved page, which has no headers.
	Clients     []ClientKind `json:"clients,omitempty"`
	SetsCookies []string     `json:"sets_cookies,omitempty"` // Only cookies that are not harmless are named.
}

// Link is one target of the page's links.
type Link struct {
	URL    string        `json:"url"`
	Chosen bool          `json:"chosen"`
	Reason reason.Reason `json:"reason"` // Reason is empty if the link is chosen.
	// A learned policy gives the link's part in the page, the chance that it is opened next, and the evidence for that.
	Role        string   `json:"role,omitempty"`
	Probability float32  `json:"probability,omitempty"`
	Sources     []string `json:"sources,omitempty"`
}

// Resource is an image, a style sheet, a script or a font.
type Resource struct {
	URL weburl.URL `json:"url"`
}

// Explainer applies the engine's rules and limits.
type Explainer struct {
	Extractor     pagelinks.Extractor
	Guard         *httpclient.Guard
	Links, Images int
	Visitor       *Visitor // If Visitor is nil, no site is contacted.
	Speculation   speculate.Config
	Learning      predict.Config
	// Rank ranks the links, and says whether it had a history to go by. It is nil for page order.
	Rank func(weburl.URL, *pagelinks.List) ([]predict.Explained, bool)
	// Rules asks the running engine what a browser is given. It returns nil if none answers, and may be nil itself.
	Rules func(*speculate.Question) *speculate.Explanation
}

// Page explains a response.
func (e Explainer) Page(u weburl.URL, resp httpcache.Response) (*Explanation, error) {
	list, verdicts, err := e.Extractor.Extract(u, resp.Status, resp.Header, resp.Body)
	if err != nil {
		return nil, err
	}
	r := &Explanation{URL: u, Links: []Link{}, Resources: []Resource{}, Truncated: list.Truncated}
	links, ranks, rest := list.Links, map[string]predict.Explained{}, reason.OverLimit
	if e.Rank != nil {
		var ranked []predict.Explained
		ranked, r.History = e.Rank(u, list)
		links, rest = nil, reason.Unlikely
		for _, choice := range ranked {
			ranks[string(choice.URL)] = choice
			if !choice.Unlikely {
				links = append(links, pagelinks.Target{URL: choice.URL})
			}
			if !slices.ContainsFunc(verdicts, func(v pagelinks.Verdict) bool { return v.URL == string(choice.URL) }) {
				verdicts = append(verdicts, pagelinks.Verdict{URL: string(choice.URL)})
			}
		}
	}
	picked := map[string]reason.Reason{}
	e.pick(new(pagelinks.PickLinks(links, e.Links)), func(u weburl.URL, why reason.Reason) { picked[string(u)] = why })
	for _, v := range verdicts {
		rank, ranked := ranks[v.URL]
		switch why, ok := picked[v.URL]; {
		case ok:
			v.Reason = why
		case rank.Unlikely:
			v.Reason = reason.Unlikely
		case ranked:
			v.Reason = reason.OverLimit
		case v.Reason == reason.None:
			v.Reason = rest
		}
		r.Links = append(r.Links, Link{v.URL, v.Reason == reason.None, v.Reason, rank.Role, rank.Probability, rank.Sources})
	}
	r.Speculation = e.speculation(u, list)
	resources, taken := pagelinks.PickResources(e.Images), map[weburl.URL]bool{}
	resources.Offer(list.Resources)
	e.pick(&resources, func(u weburl.URL, why reason.Reason) { taken[u] = why == reason.None })
	for _, t := range list.Resources {
		if taken[t.URL] {
			r.Resources = append(r.Resources, Resource{t.URL})
		}
	}
	return r, nil
}

func (e Explainer) pick(p *pagelinks.Picker, note func(weburl.URL, reason.Reason)) {
	for t, ok := p.Next(); ok; t, ok = p.Next() {
		why := reason.None
		if e.Guard.CheckLiteral(t.URL.Address()) != nil {
			why = reason.Address
		} else if e.Visitor != nil {
			why = e.Visitor.Permission(t.URL).Why
		}
		note(t.URL, why)
		if why != reason.None {
			p.GiveBack(t.Kind)
		}
	}
}
