package offline

import (
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/views"
)

const (
	hoardImages = 200
	// A pass has the lowest priority, so it may wait long.
	passMaxWait      = 30 * time.Minute
	mostVisitedEvery = time.Hour
	// One pass can bring hundreds of fetches, so the next waits until fewer than this are left.
	maxPendingJobs = 8
)

// HoardStore is what the hoard needs of the store.
type HoardStore interface {
	// Hoard marks the copy of u as one to evict last and to keep when stale, or removes the mark.
	Hoard(u weburl.URL, in bool)
}

// HoardConfig is what the admin chooses.
type HoardConfig struct {
	Hours       Hours
	MostVisited int // MostVisited is the number of popular pages that are hoarded besides the listed ones.
	// MayStart reports whether the uplink has room for a pass.
	MayStart func(now time.Time) bool
}

// Hoard makes a pass over each of its pages every hour, which fetches the page and its resources
// unless they are fresh. It is always plugged in, since pages can be listed at any time.
type Hoard struct {
	engine *engine.Engine
	store  HoardStore
	cfg    HoardConfig

	schedule
	passes        []*engine.Batch // passes holds those that may still be running.
	nextRanking   time.Time       // The most visited pages are chosen again at this time.
	commonBrowser majority
}

// NewHoard returns an empty hoard that needs Configure.
func NewHoard(e *engine.Engine, store HoardStore) *Hoard { return &Hoard{engine: e, store: store} }

// Configure changes the settings.
func (h *Hoard) Configure(cfg HoardConfig) {
	if cfg.MostVisited != h.cfg.MostVisited {
		h.nextRanking = time.Time{}
	}
	h.cfg = cfg
}

// ForgetSite implements engine.SiteForgetter. The most visited pages are chosen again at the next tick, when the history
// no longer has the site.
func (h *Hoard) ForgetSite(string) { h.nextRanking = time.Time{} }

// Plug implements engine.Option.
func (h *Hoard) Plug(hooks *engine.Hooks) {
	hooks.Observers = append(hooks.Observers, h)
	hooks.SiteForgetters = append(hooks.SiteForgetters, h)
	hooks.Tickers = append(hooks.Tickers, h)
	hooks.Keepers = append(hooks.Keepers, h)
	hooks.RemovalObservers = append(hooks.RemovalObservers, h)
}

// SetList replaces the admin's pages. Those in fetchNow get a pass at once.
func (h *Hoard) SetList(list, fetchNow []weburl.URL) {
	h.release(h.replace(list, true))
	for _, u := range fetchNow {
		h.makeDue(u)
	}
}

func (h *Hoard) release(objects []weburl.URL) {
	for _, u := range objects {
		h.store.Hoard(u, false)
	}
}

// Origins returns the origins of the hoard's pages.
func (h *Hoard) Origins() (origins []string) {
	for _, p := range h.Pages() {
		origins = append(origins, p.URL.Origin())
	}
	return slices.Compact(origins)
}

// Observe implements engine.Observer. A pass asks as the commonest browser would, since a response may vary by that.
func (h *Hoard) Observe(r views.Request) {
	if r.Kind == views.PageView {
		h.commonBrowser.add(request.BrowserOf(r.Record))
	}
}

// KeepsStale implements engine.Keeper.
func (h *Hoard) KeepsStale(m httpcache.Meta) bool { return m.Is(httpcache.Hoarded) }

// KeepsAfterFailedWrite implements engine.Keeper.
func (h *Hoard) KeepsAfterFailedWrite(m httpcache.Meta) bool { return m.Is(httpcache.Hoarded) }

// Removing implements engine.RemovalObserver.
func (h *Hoard) Removing(u weburl.URL) {
	if meta, _ := h.engine.Cache().Held(u); meta.Is(httpcache.Hoarded) {
		h.Lost(func(kept weburl.URL) bool { return kept == u })
	}
}

// Tick implements engine.Ticker. It starts at most one pass.
func (h *Hoard) Tick(now time.Time) {
	cfg := h.engine.Config()
	h.passes = slices.DeleteFunc(h.passes, func(b *engine.Batch) bool { return b.Pending() == 0 })
	pending := 0
	for _, b := range h.passes {
		pending += b.Pending()
	}
	if pending >= maxPendingJobs || cfg.DryRun || h.engine.ClosedGate(now) != reason.None || !h.cfg.MayStart(now) {
		return
	}
	if now.After(h.nextRanking) {
		var mostVisited []weburl.URL
		if cfg.History != nil && h.cfg.MostVisited > 0 {
			mostVisited = cfg.History.MostVisited(h.cfg.MostVisited)
		}
		h.nextRanking = now.Add(mostVisitedEvery)
		h.release(h.replace(mostVisited, false))
	}
	page := h.startNext(now, h.cfg.Hours)
	if page == nil {
		return
	}
	if why := cfg.Rules.Hoard(page.URL); why != reason.None { // The rule is newer than the list.
		page.recordFailure(why)
		h.engine.CountSkipped(why)
		return
	}
	spec := request.Spec{Target: pagelinks.Target{URL: page.URL}, Client: new(h.commonBrowser.leader), KeepStale: true}
	h.passes = append(h.passes, h.engine.Submit(spec, pass{h, page}, passMaxWait))
}

// pass is the purpose of the fetches for one hoarded page.
type pass struct {
	*Hoard
	page *HoardPage
}

func (pass) Traits() engine.Traits { return engine.Traits{} }

func (pass) Sources(*engine.Job) engine.Sources { return engine.Sources{Store: true} }

// Check ignores the never-used cool-down and the traffic budget: a hoard is meant to lie unused, and the admin asked for it.
func (p pass) Check(j *engine.Job, _ time.Time) reason.Reason {
	if p.engine.Config().Rules.Deny.Match(j.URL) {
		return reason.Denied
	}
	return p.engine.Paused(j.URL)
}

func (p pass) Finish(j *engine.Job, r engine.Result) {
	switch {
	case r.Why == reason.Status && r.Transient():
		p.page.recordFailure(reason.Backoff)
	case r.Why != reason.None:
		p.page.recordFailure(r.Why)
		if r.Why == p.engine.ClosedGate(p.engine.Now()) {
			p.page.retrySoon()
		}
	default:
		if r.Source == engine.Store {
			p.store.Hoard(j.URL, true)
		}
		p.page.recordKept(j.URL)
		if meta, held := p.engine.Cache().Held(j.URL); held && !meta.Is(httpcache.MayGoStale) {
			p.page.recordFailure(reason.Stale)
		} else if meta.Varies() {
			p.page.recordFailure(reason.Vary)
		}
	}
	j.Follow(r.Links, hoardImages, p.engine.Config().Rules.Hoard)
}

// majority finds the browser that most page views come from, by the vote of Boyer and Moore.
type majority struct {
	leader request.Client
	votes  int
}

func (m *majority) add(browser request.Client) {
	const maxVotes = 100 // The cap lets the leader change after a browser upgrade.
	switch {
	case m.leader == browser:
		m.votes = min(m.votes+1, maxVotes)
	case m.votes == 0:
		m.leader = browser
	default:
		m.votes--
	}
}
