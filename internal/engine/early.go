package engine

import (
	"cmp"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/serve/lookup"
)

// Over ICAP, catalyst sees a request before its origin does. This file has what the engine makes of that.

// ObserveOpening takes an anonymous client's request for a page that has yet to arrive. It fetches the site's
// robots.txt meanwhile, which also opens the connections that the first links will use.
func (e *Engine) ObserveOpening(u weburl.URL) {
	if _, known := e.robots.Lookup(u); known || e.robots.Fetching(u) || e.cfg.LinksFor(u) == 0 || e.cfg.DryRun ||
		!e.cfg.Mesh.Owns(u.Site()) {
		return
	}
	if cmp.Or(e.pageRule(u, u.Site()), e.world.Obstacle(u), e.ClosedGate(e.Now()), e.Paused(u), e.overspent()) == reason.None {
		e.robots.Fetch(u, func(polite.Permission) {})
	}
}

// expectLinksLike takes the opened page as a sample of those that it links to.
func (b *Batch) expectLinksLike(r *accesslog.Record) {
	if !r.URL.Secure() {
		return
	}
	if meta, why := r.Assess(b.e.cache.Level(r.URL)); why == reason.None {
		b.expectedMeta = &meta
	}
	if r.FromOrigin() {
		b.pageTook = r.Elapsed
	}
}

// announce lets requests find a prefetch that is queued for the origin, unless it is unlikely to be served. A sibling
// cannot use that: it must say HIT before it knows who asks, and Squid would then wait for it without limit.
func (j *Job) announce() {
	if !j.traits.Prefetch || j.arrival != nil || !j.URL.Secure() || j.ThroughSquid {
		return
	}
	if !j.purpose.Sources(j).Squid { // Squid was not asked, so it may have a fresh copy, which is quicker than any wait.
		return
	}
	arrival := &lookup.Arrival{URL: j.URL, Client: j.Client.Addr}
	if j.Kind == pagelinks.Page {
		if a := j.e.trials.accounts.Get(j.batch.account); j.batch.expectedMeta == nil || a != nil && a.failures > 1 {
			return
		}
		arrival.Like = *j.batch.expectedMeta
	}
	j.arrival = arrival
	j.e.cache.Arrivals.Expect(arrival)
}

// start reports whether the job is still needed, as its request is about to be sent.
func (j *Job) start(now time.Time) bool {
	if j.arrival == nil {
		return true
	}
	takes := cmp.Or(j.batch.pageTook, unknownLoadTime)
	if j.Kind == pagelinks.Page {
		takes = j.e.loadTime(j.URL, takes)
	} else if mean := j.e.loadTimes.Get(resourcesOf(j.URL)); mean != nil {
		takes = *mean
	}
	return j.e.cache.Arrivals.Start(j.arrival, takes, now)
}

// resourcesOf is the key of the time that a host's resources take.
func resourcesOf(u weburl.URL) string { return u.Host() + "/" }

// recordResourceTime counts a resource that not everyone could be given as a slow one, so that
// requests stop waiting for those of its host.
func (j *Job) recordResourceTime(out request.Outcome, took time.Duration) {
	if out.Why != reason.None || out.Meta.DependsOnClient() {
		took = 4 * lookup.MaxJoin
	}
	j.e.recordMeanTime(resourcesOf(j.URL), took)
}
