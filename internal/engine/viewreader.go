package engine

import (
	"cmp"
	"net/netip"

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
	// Content is what an anonymous client gets. It is nil if the page was not read.
	Content *pagelinks.List
	Fetched bool // Fetched says that reading the page took a request to its origin.

	opened *openedPage
}

func (p *openedPage) readersInterest() (most Interest) {
	for _, r := range p.e.cfg.ViewReaders {
		most = max(most, r.Wants(p.client.Addr, p.page))
	}
	return most
}

func (p *openedPage) showReaders(result Result) {
	for _, r := range p.e.cfg.ViewReaders {
		if r.Wants(p.client.Addr, p.page) != NoInterest {
			r.Read(View{p.client.Addr, p.page, result.Links, result.Fetched(), p})
		}
	}
}

// Place returns where the view stands in its client's visit.
func (v View) Place() *predict.Place { return v.opened.placeOrNowhere() }

// Permissions answers for the URLs of one origin. It is safe for concurrent use.
type Permissions func(weburl.URL) polite.Permission

// KnownPermissions returns what the robots.txt and traffic advice of a page's origin allow, or nil if they are not
// known. While no speculative request may go to that origin, it refuses every URL.
func (e *Engine) KnownPermissions(page weburl.URL) Permissions {
	if why := cmp.Or(e.ClosedGate(e.Now()), e.Paused(page), e.overspent()); why != reason.None {
		return refuseAll(why)
	}
	return e.robots.Snapshot(page)
}

// WithPermissions calls done with the result of KnownPermissions, after it has fetched what that lacks.
func (e *Engine) WithPermissions(page weburl.URL, done func(Permissions)) {
	if known := e.KnownPermissions(page); known != nil {
		done(known)
		return
	}
	e.robots.Fetch(page, func(polite.Permission) {
		if known := e.KnownPermissions(page); known != nil {
			done(known)
		} else {
			done(refuseAll(reason.Unreachable))
		}
	})
}

func refuseAll(why reason.Reason) Permissions {
	return func(weburl.URL) polite.Permission { return polite.Permission{Why: why} }
}

// FetchResources prefetches the resources of a linked page, if they are known from an earlier reading.
func (v View) FetchResources(page weburl.URL, rank int) {
	b := v.opened.Batch
	if content := b.e.lastResources(page); content != nil {
		if b.seen == nil {
			b.seen = urlSet{}
		}
		chance := predict.ChanceByPosition(rank-1, typicalLinks)
		b.fetchResources(content, b.e.cfg.ImagesFor(page), prefetch{}, request.Spec{From: page},
			position{rank: rank, chance: chance, worth: chance})
	}
}
