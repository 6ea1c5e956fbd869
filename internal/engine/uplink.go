package engine

import (
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

func (e *Engine) observeLink(r *accesslog.Record) {
	if e.cfg.Load.Observe(r, e.world.Now()); e.cfg.Uplink != nil {
		e.cfg.Uplink.Observe(r)
	}
}

func (e *Engine) reached(u weburl.URL, result request.Reach) {
	if e.cfg.Uplink != nil {
		e.cfg.Uplink.Fetched(u, result, e.world.Now())
	}
}

// linkRefusal returns why the uplink is to carry no fetch just now.
func (e *Engine) linkRefusal(now time.Time) reason.Reason {
	switch {
	case e.cfg.Uplink.Down():
		return reason.Offline
	case e.cfg.Load.Busy(now):
		return reason.LinkBusy
	default:
		return reason.None
	}
}

// checkUplink asks origins for robots.txt, which any machine may.
func (e *Engine) checkUplink() {
	watch, now := e.cfg.Uplink, e.world.Now()
	if watch == nil {
		return
	}
	for _, origin := range watch.Tick(now, e.hoardOrigins) {
		u := weburl.URL(origin + "/robots.txt")
		if paused := e.manners.Paused(u, now); paused != reason.None && paused != reason.Backoff || e.cfg.Rules.Resource(u) != reason.None {
			watch.Checked(request.NotSent, now)
			continue
		}
		e.fetchPolicy(u, func(resp *fetcher.Response, err error) { watch.Checked(request.ReachOf(resp, err), e.world.Now()) })
	}
}
