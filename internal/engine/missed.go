package engine

import (
	"cmp"
	"net/http"
	"net/netip"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/observe/views"
)

// This file tells why a request was not served, so that the admin can see what limits a site. It bears on no fetch.

const (
	maxFates = 100_000
	// A job that has been queued for less than longInQueue was not held up by a limit. Its user was just quick.
	longInQueue = time.Second
)

// Limits are the settings that can keep a job in the queue. The world enforces them, and the engine only names them.
type Limits struct {
	Workers int
	MaxRate int64
	// Host returns the most fetches at once from a host, and the most in a second or zero. It may be nil.
	Host func(host string) (conns int, rate float64)
}

// fate is what last became of the prefetch of one URL for one client.
type fate struct {
	why    reason.Reason
	at     httpcache.Timestamp
	queued bool // The job has not been sent to the origin, but has waited for that since at.
}

func fateKey(client netip.Addr, u weburl.URL) uint64 {
	address := client.As16()
	return xxhash.Sum64(address[:]) ^ xxhash.Sum64String(string(u))
}

// readingKey is the key of what became of reading an opened page.
func readingKey(client netip.Addr, page weburl.URL) uint64 { return ^fateKey(client, page) }

func (e *Engine) noteFate(key uint64, why reason.Reason) {
	e.fates.Put(key, fate{why: why, at: httpcache.At(e.Now())})
}

func (j *Job) noteQueued() {
	if j.traits.Prefetch {
		j.e.fates.Put(fateKey(j.Client.Addr, j.URL), fate{at: httpcache.At(j.e.Now()), queued: true})
	}
}

func (j *Job) noteSent() {
	if j.traits.Prefetch {
		j.e.noteFate(fateKey(j.Client.Addr, j.URL), reason.TooLate)
	}
}

func (j *Job) noteEnded(r Result) {
	switch dropped := r.Why == reason.MovedOn || r.Why == reason.Overload; {
	case !j.traits.Prefetch || dropped && j.source == Origin: // A job that is dropped from the queue still counts as queued.
	case j.Kind == pagelinks.Page:
		j.e.noteFate(fateKey(j.Client.Addr, j.URL), cmp.Or(r.Why, reason.Stale)) // If a copy is missed after all, it has expired.
	default:
		j.e.fates.Remove(fateKey(j.Client.Addr, j.URL))
	}
}

// whyMissed returns what kept a click from being served. For a resource it returns only a limit of the queue.
func (e *Engine) whyMissed(r views.Request) reason.Reason {
	if !r.Click && r.Kind != views.Resource || !r.FromOrigin() || r.ByBrowser {
		return reason.None
	}
	now := httpcache.At(e.Now())
	recent := func(key uint64) fate {
		if f, _ := e.fates.Peek(key); now.Sub(f.at) < views.VisitGap {
			return f
		}
		return fate{}
	}
	f := recent(fateKey(r.Client, r.URL))
	if f.queued && now.Add(-r.Elapsed).Sub(f.at) >= longInQueue {
		f.why = e.bottleneck(r.URL)
	} else if f.queued {
		f.why = reason.TooLate
	}
	if !r.Click {
		if !f.queued || f.why == reason.TooLate {
			return reason.None
		}
		return f.why
	}
	if e.cfg.LinksFor(r.URL) == 0 {
		return reason.LeftOut
	}
	// What the response itself shows comes first, since no prefetch could have got around that.
	if why := cmp.Or(e.whyNotServable(r), f.why, e.pageRule(r.URL, r.URL.Site())); why != reason.None {
		return why
	}
	if list := e.LastLinks(r.From); list != nil && list.Excluded.Against(r.URL) != reason.None {
		return list.Excluded.Against(r.URL)
	}
	return cmp.Or(recent(readingKey(r.Client, r.From)).why, reason.OverLimit)
}

// whyNotServable returns why the cache rules would not give a client the page that it has just had from the origin.
func (e *Engine) whyNotServable(r views.Request) reason.Reason {
	level := e.cache.Level(r.URL)
	asked := httpcache.Request{Method: http.MethodGet, URL: r.URL, Header: r.RequestHeader(), Client: r.Client}
	check := func(level httpcache.ServeOnce) reason.Reason {
		meta, why := r.Assess(level)
		if why == reason.None {
			why = meta.Check(asked, r.Access.Under(level), r.Time)
		}
		return why
	}
	why := check(level)
	if why != reason.None { // A higher level of --serve-once is no cure if the client's cookies would then stand in the way.
		why = cmp.Or(check(httpcache.OncePrivate), why)
	}
	return why
}

// bottleneck returns the limit that holds up the queue for u's host. Of the host's two limits, it is the one that allows
// fewer fetches in a second.
func (e *Engine) bottleneck(u weburl.URL) reason.Reason {
	limits := e.cfg.Limits
	switch {
	case limits.MaxRate > 0 && e.byteRate >= 0.8*float64(limits.MaxRate):
		return reason.MaxRate
	case limits.Host == nil || len(e.fetching) >= limits.Workers:
		return reason.Workers
	}
	if permission, _ := e.robots.Lookup(u); permission.Gap > 0 {
		return reason.Robots // The site has a Crawl-delay.
	}
	conns, rate := limits.Host(u.Host())
	if rate > 0 && rate*e.hostLoadTime(u, unknownLoadTime).Seconds() <= float64(conns) {
		return reason.HostRate
	}
	return reason.HostConns
}
