package diagnose

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
)

// Explanation is an explanation. Its JSON names are kept for good.
type Explanation struct {
	URL       weburl.URL `json:"url"`
	Links     []Link     `json:"links"`     // in page order, then any that the page has no link to
	History   bool       `json:"history"`   // whether the running engine's history was used
	Resources []Resource `json:"resources"` // what would come with this page, were it prefetched
	Truncated bool       `json:"truncated"` // the page is beyond the parser's limits

	// These two are left out for a saved page, which has no headers.
	Clients     []ClientKind `json:"clients,omitempty"`
	SetsCookies []string     `json:"sets_cookies,omitempty"` // names that are not harmless
}

// Link is one target of the page's links.
type Link struct {
	URL    string        `json:"url"`
	Chosen bool          `json:"chosen"`
	Reason reason.Reason `json:"reason"` // empty if chosen
	// Under a learned policy, the chance that it is opened next, and the evidence for that.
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
	Visitor       *Visitor // nil to ask no site
	// Rank is nil for page order. It also says whether it had a history to go by.
	Rank func(weburl.URL, *pagelinks.List) ([]predict.Explained, bool)
}

// Page explains a response.
func (e Explainer) Page(u weburl.URL, resp httpcache.Response) (*Explanation, error) {
	o, verdicts, err := e.Extractor.Extract(u, resp.Status, resp.Header, resp.Body)
	if err != nil {
		return nil, err
	}
	r := &Explanation{URL: u, Links: []Link{}, Resources: []Resource{}, Truncated: o.Truncated}
	links, ranks, rest := o.Links, map[string]predict.Explained{}, reason.OverLimit
	if e.Rank != nil {
		var ranked []predict.Explained
		ranked, r.History = e.Rank(u, o)
		links, rest = nil, reason.Unlikely
		for _, choice := range ranked {
			links, ranks[string(choice.URL)] = append(links, pagelinks.Target{URL: choice.URL}), choice
			if !slices.ContainsFunc(verdicts, func(v pagelinks.Verdict) bool { return v.URL == string(choice.URL) }) {
				verdicts = append(verdicts, pagelinks.Verdict{URL: string(choice.URL)})
			}
		}
	}
	picked := map[string]reason.Reason{}
	e.pick(pagelinks.PickLinks(links, e.Links), func(u weburl.URL, why reason.Reason) { picked[string(u)] = why })
	for _, v := range verdicts {
		rank, likely := ranks[v.URL]
		switch why, ok := picked[v.URL]; {
		case ok:
			v.Reason = why
		case likely:
			v.Reason = reason.OverLimit
		case v.Reason == reason.None:
			v.Reason = rest
		}
		r.Links = append(r.Links, Link{v.URL, v.Reason == reason.None, v.Reason, rank.Probability, rank.Sources})
	}
	resources, taken := pagelinks.PickResources(e.Images), map[weburl.URL]bool{}
	resources.Offer(o.Resources)
	e.pick(resources, func(u weburl.URL, why reason.Reason) { taken[u] = why == reason.None })
	for _, t := range o.Resources {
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

// Text returns the report for people.
func (r *Explanation) Text() string {
	var b strings.Builder
	fmt.Fprintf(&b, "Links of %s, in page order (%d):\n", r.URL, len(r.Links))
	for _, l := range r.Links {
		chance, evidence := "", ""
		if l.Sources != nil {
			chance, evidence = fmt.Sprintf("%.1f%%", 100*l.Probability), "  ("+strings.Join(l.Sources, ", ")+")"
		}
		fmt.Fprintf(&b, "  %-19s %6s  %s%s\n", cmp.Or(l.Reason, "PREFETCH"), chance, l.URL, evidence)
	}
	if !r.History && slices.ContainsFunc(r.Links, func(l Link) bool { return l.Sources != nil }) {
		b.WriteString("No running engine answered, so these chances come from the page alone.\n")
	}
	fmt.Fprintf(&b, "\nWhat comes with this page when it is prefetched itself (%d):\n", len(r.Resources))
	for _, resource := range r.Resources {
		fmt.Fprintf(&b, "  %s\n", resource.URL)
	}
	b.WriteString(r.clientsText())
	if r.URL.Secure() {
		b.WriteString("\nserve takes https links only if Squid asks it over ICAP, or with --warm.\n")
	}
	if r.Truncated {
		b.WriteString("\nThe page is beyond the parser's limits, so only its start was read.\n")
	}
	return b.String()
}
