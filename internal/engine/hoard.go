package engine

import (
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

const (
	hoardImages = 200
	walkLife    = 30 * time.Minute
	weighEvery  = time.Hour
	// A walk can bring hundreds of fetches, so it waits for those of earlier ones.
	maxHoardFetches = 8
)

// SetHoard replaces the admin's pages, and has those that were just named walked at once.
func (e *Engine) SetHoard(list, named []weburl.URL) {
	e.release(e.cfg.Hoard.Set(list, true))
	for _, u := range named {
		e.cfg.Hoard.Again(u)
	}
}

func (e *Engine) release(loose []weburl.URL) {
	for _, u := range loose {
		e.world.Hoard(u, false)
	}
}

// walk starts on the next page of the hoard, behind all other work.
func (e *Engine) walk() {
	h, now := e.cfg.Hoard, e.world.Now()
	if h == nil || e.hoardFetches >= maxHoardFetches || e.cfg.DryRun || e.cfg.Uplink.Down() || !e.cfg.Load.Idle(now) {
		return
	}
	if now.After(e.weigh) {
		var heaviest []weburl.URL
		if e.cfg.History != nil && e.cfg.HoardHeaviest > 0 {
			heaviest = e.cfg.History.MostVisited(e.cfg.HoardHeaviest)
		}
		e.weigh = now.Add(weighEvery)
		e.release(h.Set(heaviest, false))
	}
	page := h.Next(now, e.cfg.HoardHours)
	if page == nil {
		return
	}
	r := e.newRound(page.URL, new(e.commonest.Client))
	r.seen, r.hoarding = map[weburl.URL]bool{page.URL: true}, page
	j := r.newJob(&group{round: r}, pagelinks.Target{URL: page.URL}, priority(classRenewal, 0, 0))
	if why := e.cfg.Rules.Hoard(page.URL); why != reason.None { // by a rule that is newer than the list
		j.drop(why)
	} else {
		j.advance()
	}
}

// walked takes the fate of a hoarded page or one of its resources.
func (r *round) walked(u weburl.URL, out request.Outcome) {
	switch {
	case out.Why == reason.Status && out.Transient():
		r.hoarding.Fail(reason.Backoff)
	case out.Why != reason.None:
		r.hoarding.Fail(out.Why)
	default:
		r.hoarding.Keep(u)
		if meta, held := r.e.world.Held(u); held && !meta.Is(httpcache.MayGoStale) {
			r.hoarding.Fail(reason.Stale)
		} else if meta.Varies() {
			r.hoarding.Fail(reason.Vary)
		}
	}
}

// atOrigin keeps the count of the hoard's fetches that wait or are under way.
func (j *Job) atOrigin(now bool) {
	if j.counted {
		j.e.hoardFetches--
	}
	if j.counted = now && j.Hoard; j.counted {
		j.e.hoardFetches++
	}
}

// forget removes the stored copy of u, and has the hoard make up for it.
func (e *Engine) forget(u weburl.URL) {
	if meta, _ := e.world.Held(u); meta.Is(httpcache.Hoarded) && e.cfg.Hoard != nil {
		e.cfg.Hoard.Lost(func(kept weburl.URL) bool { return kept == u })
	}
	e.world.Forget(u)
}

// vote finds the browser that most readers have, if there is one (Boyer and
// Moore). A walk asks as it would, since a response may vary by that.
type vote struct {
	request.Client
	lead int
}

func (v *vote) add(browser request.Client) {
	const mostLead = 100 // so that it follows an upgrade
	switch {
	case v.Client == browser:
		v.lead = min(v.lead+1, mostLead)
	case v.lead == 0:
		v.Client = browser
	default:
		v.lead--
	}
}

func (e *Engine) hoardOrigins() (origins []string) {
	if e.cfg.Hoard != nil {
		for _, p := range e.cfg.Hoard.Pages() {
			origins = append(origins, p.URL.Origin())
		}
	}
	return slices.Compact(origins)
}
