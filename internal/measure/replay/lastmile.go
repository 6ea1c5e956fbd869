package replay

import (
	"net/http"
	"time"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// buffered shows the engine the pushes that the client's link has finished. It reports whether the browser
// answers l from its buffer, in which case Squid never sees l.
func (n *run) buffered(l *line) bool {
	r := l.Record
	arrived, buffered := n.link.Begin(r)
	for _, p := range arrived {
		n.engine.Used(p.URL)
		n.engine.Observe(&accesslog.Record{
			Time: n.now, Client: r.Client, UserAgent: r.UserAgent, Method: http.MethodGet, URL: p.URL, Purpose: "prefetch",
			Status: http.StatusOK, Size: p.Size, ContentType: "text/html", ByICAP: true,
		}, httpcache.NoCookies)
	}
	if buffered {
		n.countClick(l, func() bool { return true })
	}
	return buffered
}

// hint chooses hints for a page view as the ICAP service would, and queues them on the client's link.
func (n *run) hint(x *exchange) {
	if n.system.Hints == nil || !x.view {
		return
	}
	req := x.request()
	req.Header = x.RequestHeader()
	var pages []push
	for _, u := range n.system.Hints.Choose(req, x.access) {
		entry, _ := n.store.Peek(u)
		pages = append(pages, push{URL: u, Size: entry.Size - storedSize(0), Expires: time.UnixMicro(int64(entry.Expires))})
	}
	n.link.Offer(x.Client, pages)
}

// lastMile compares a setting with hints to the same without.
func (r *Replay) lastMile(s Setting) *bench.LastMile {
	if r.cfg.Model.LastMile.Rate == 0 {
		return nil
	}
	with, without := r.tallies[r.key(s.hinted())].mile, r.tallies[r.key(s)].mile
	return &bench.LastMile{
		RequestSavings: ratio(with.Saved, with.Requests), LatencyReduction: ratio(without.Waited-with.Waited, without.Waited),
		WastedBandwidth:         ratio(with.PushedBytes-with.UsedBytes, with.Bytes),
		PerfectRequestSavings:   ratio(without.PerfectSaved, without.Requests),
		PerfectLatencyReduction: ratio(without.Waited-without.PerfectWaited, without.Waited),
	}
}
