package gain

import (
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// Option feeds a meter from the engine, and holds the engine to the meter's budget.
type Option struct {
	*Meter
	Engine *engine.Engine
}

// Plug implements engine.Option.
func (o Option) Plug(h *engine.Hooks) {
	h.RankObservers = append(h.RankObservers, o)
	h.FetchObservers = append(h.FetchObservers, o)
	h.Tickers = append(h.Tickers, o)
	h.Budgets = append(h.Budgets, o)
}

// Observe implements engine.Budget. A node counts only the sites that it owns.
func (o Option) Observe(r *accesslog.Record, access httpcache.Access) {
	if r.URL != "" && !r.Denied() && r.URL.Host() != accesslog.ProbeHost && o.Engine.Config().Mesh.Owns(r.Site()) {
		o.Meter.Observe(r, access, o.Engine.Now())
	}
}

// Ranked implements engine.RankObserver.
func (o Option) Ranked(r engine.Ranking) {
	view := View{Client: r.Client, Page: r.Page, Access: r.Access, Resources: r.Resources}
	if r.UnreadPrivate {
		o.UnreadPrivate(view)
		return
	}
	o.Engine.Fetchable(r.Links, MaxLinks, func(links []weburl.URL) { o.Meter.Ranked(view, links, r.Taken, o.Engine.Now()) })
}

// Fetched implements engine.FetchObserver.
func (o Option) Fetched(f engine.Fetch) { o.Meter.Fetched(f, o.Engine.Now()) }

// Admits implements engine.Budget.
func (o Option) Admits(c engine.Candidate) bool { return o.Meter.Admits(c, o.Engine.Now()) }
