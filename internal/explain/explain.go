// Package explain says what one page would have prefetched, and why not the rest.
package explain

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/catalyst/catalyst/internal/guard"
	"github.com/catalyst/catalyst/internal/httpcache"
	"github.com/catalyst/catalyst/internal/outline"
	"github.com/catalyst/catalyst/internal/reason"
	"github.com/catalyst/catalyst/internal/visitor"
	"github.com/catalyst/catalyst/internal/weburl"
)

// Report is an explanation. Its JSON names are kept for good.
type Report struct {
	URL       weburl.URL `json:"url"`
	Links     []Link     `json:"links"`     // in page order
	Resources []Resource `json:"resources"` // what would come with this page, were it prefetched
	Truncated bool       `json:"truncated"` // the page is beyond the parser's limits
}

// Link is one target of the page's links.
type Link struct {
	URL    string        `json:"url"`
	Chosen bool          `json:"chosen"`
	Reason reason.Reason `json:"reason"` // empty if chosen
}

// Resource is an image, a style sheet, a script or a font.
type Resource struct {
	URL weburl.URL `json:"url"`
}

// Explainer applies the engine's rules and limits.
type Explainer struct {
	Maker         outline.Maker
	Guard         *guard.Guard
	Links, Images int
	Visitor       *visitor.Visitor // nil to ask no site
}

// Page explains a response.
func (e Explainer) Page(u weburl.URL, resp httpcache.Response) (*Report, error) {
	o, verdicts, err := e.Maker.Make(u, resp.Status, resp.Header, resp.Body)
	if err != nil {
		return nil, err
	}
	r := &Report{URL: u, Links: []Link{}, Resources: []Resource{}, Truncated: o.Truncated}
	picked := map[string]reason.Reason{}
	e.pick(outline.PickLinks(o.Links, e.Links), func(u weburl.URL, why reason.Reason) { picked[string(u)] = why })
	for _, v := range verdicts {
		if why, ok := picked[v.URL]; ok {
			v.Reason = why
		} else if v.Reason == reason.None {
			v.Reason = reason.OverLimit
		}
		r.Links = append(r.Links, Link{v.URL, v.Reason == reason.None, v.Reason})
	}
	resources, taken := outline.PickResources(e.Images), map[weburl.URL]bool{}
	resources.Offer(o.Resources)
	e.pick(resources, func(u weburl.URL, why reason.Reason) { taken[u] = why == reason.None })
	for _, t := range o.Resources {
		if taken[t.URL] {
			r.Resources = append(r.Resources, Resource{t.URL})
		}
	}
	return r, nil
}

func (e Explainer) pick(p *outline.Picker, note func(weburl.URL, reason.Reason)) {
	for t, ok := p.Next(); ok; t, ok = p.Next() {
		why := reason.None
		if e.Guard.CheckLiteral(t.URL.Address()) != nil {
			why = reason.Address
		} else if e.Visitor != nil {
			why = e.Visitor.Permit(t.URL).Why
		}
		if note(t.URL, why); why != reason.None {
			p.GiveBack(t.Kind)
		}
	}
}

// Text returns the report for people.
func (r *Report) Text() string {
	var b strings.Builder
	fmt.Fprintf(&b, "Links of %s, in page order (%d):\n", r.URL, len(r.Links))
	for _, l := range r.Links {
		fmt.Fprintf(&b, "  %-20s %s\n", cmp.Or(l.Reason, "PREFETCH"), l.URL)
	}
	fmt.Fprintf(&b, "\nWhat comes with this page when it is prefetched itself (%d):\n", len(r.Resources))
	for _, resource := range r.Resources {
		fmt.Fprintf(&b, "  %s\n", resource.URL)
	}
	if r.URL.Secure() {
		b.WriteString("\nserve takes https links only if Squid asks it over ICAP, or with --warm.\n")
	}
	if r.Truncated {
		b.WriteString("\nThe page is beyond the parser's limits, so only its start was read.\n")
	}
	return b.String()
}
