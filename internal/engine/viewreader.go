package engine

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

// typicalLinks stands in for the number of links on a page.
const typicalLinks = 50

// View is a page view, as a ViewReader is given it.
type View struct {
	Client netip.Addr
	Page   weburl.URL
	// Content is what an anonymous client gets. It is nil if the page could not be asked for.
	Content *pagelinks.List

	opened *openedPage
}

func (p *openedPage) wanted() bool {
	return slices.ContainsFunc(p.e.cfg.ViewReaders, func(r ViewReader) bool { return r.Wants(p.client.Addr, p.page) })
}

func (p *openedPage) showReaders(content *pagelinks.List) {
	for _, r := range p.e.cfg.ViewReaders {
		if r.Wants(p.client.Addr, p.page) {
			r.Read(View{p.client.Addr, p.page, content, p})
		}
	}
}

// Rank orders links as History.RankDisclosed does, or leaves them in page order.
func (v View) Rank(links []pagelinks.Target, common func(weburl.URL) bool) (ranked []pagelinks.Target) {
	p := v.opened
	if p.e.cfg.History == nil {
		return links
	}
	for _, c := range p.e.cfg.History.RankDisclosed(p.placeOrNowhere(), &pagelinks.List{Links: links}, common) {
		ranked = append(ranked, c.Target)
	}
	return ranked
}

// WithPermissions calls done once the robots.txt and traffic advice of the page's origin are known. It gives done nil
// if no speculative request may go there now.
func (v View) WithPermissions(done func(func(weburl.URL) polite.Permission)) {
	e := v.opened.e
	permission := func(u weburl.URL) polite.Permission {
		p, known := e.robots.Lookup(u)
		if !known {
			p.Why = reason.Unreachable
		}
		return p
	}
	switch _, known := e.robots.Lookup(v.Page); {
	case cmp.Or(e.ClosedGate(e.Now()), e.Paused(v.Page), e.overspent()) != reason.None:
		done(nil)
	case known:
		done(permission)
	default:
		e.robots.Fetch(v.Page, func(polite.Permission) { done(permission) })
	}
}

// FetchResources prefetches the resources of a linked page, if they are known from an earlier reading.
func (v View) FetchResources(page weburl.URL, rank int) {
	b := v.opened.Batch
	if content := b.e.LastLinks(page); content != nil {
		if b.seen == nil {
			b.seen = urlSet{}
		}
		b.fetchResources(content, b.e.cfg.Images, prefetch{}, request.Spec{From: page},
			position{class: ClassResource, rank: rank, chance: predict.ChanceByPosition(rank-1, typicalLinks)})
	}
}
