package offline

import (
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/views"
)

// Outage stops prefetching and allows stale hits while the uplink is down.
type Outage struct {
	engine       *engine.Engine
	watch        *watch
	spareOrigins func() []string
}

// NewOutage assumes that the uplink is up, and calls changed, which must not block, whenever that verdict
// changes. It checks the spare origins while it knows few that have worked.
func NewOutage(e *engine.Engine, spareOrigins func() []string, changed func(down bool)) *Outage {
	return &Outage{engine: e, watch: newWatch(changed), spareOrigins: spareOrigins}
}

// Plug implements engine.Option.
func (o *Outage) Plug(h *engine.Hooks) {
	h.Observers = append(h.Observers, o)
	h.FetchObservers = append(h.FetchObservers, o)
	h.Tickers = append(h.Tickers, o)
	h.Gates = append(h.Gates, o)
	h.Keepers = append(h.Keepers, o)
	h.Serve.StalePolicies = append(h.Serve.StalePolicies, o)
}

// Offline implements lookup.StalePolicy.
func (o *Outage) Offline() bool { return o.watch.Down() }

// Observe implements engine.Observer.
func (o *Outage) Observe(r views.Request) { o.watch.Observe(r.Record) }

// Fetched implements engine.FetchObserver.
func (o *Outage) Fetched(f engine.Fetch) { o.watch.Fetched(f.URL, f.Reach, o.engine.Now()) }

// Closed implements engine.Gate.
func (o *Outage) Closed(time.Time) reason.Reason {
	if o.Offline() {
		return reason.Offline
	}
	return reason.None
}

// KeepsStale implements engine.Keeper. A stale copy is served only in an outage, and then an old one beats none.
func (o *Outage) KeepsStale(httpcache.Meta) bool { return true }

// KeepsAfterFailedWrite implements engine.Keeper.
func (o *Outage) KeepsAfterFailedWrite(httpcache.Meta) bool { return o.Offline() }

// Tick implements engine.Ticker. To check the uplink it asks origins for robots.txt, which any machine may do.
func (o *Outage) Tick(now time.Time) {
	e := o.engine
	for _, origin := range o.watch.Tick(now, o.spareOrigins) {
		u := weburl.URL(origin + "/robots.txt")
		// An outage itself makes hosts back off, so that pause alone does not stop a check.
		if paused := e.Paused(u); paused != reason.None && paused != reason.Backoff || e.Config().Rules.Resource(u) != reason.None {
			o.watch.Checked(request.NotSent, now)
			continue
		}
		e.FetchPolicy(u, func(resp *fetcher.Response, err error) { o.watch.Checked(request.ReachOf(resp, err), e.Now()) })
	}
}
