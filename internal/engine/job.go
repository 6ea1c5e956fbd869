package engine

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

type source uint8

const (
	nowhere source = iota
	store
	squid
	origin
)

// Job gets one URL from the nearest source that has it, then starts on what
// it leads to. A World only reads its fields.
type Job struct {
	request.Spec
	Priority int           // the lowest goes first
	Gap      time.Duration // from this request to the host's next
	// HitMeansFresh says that an ICP HIT from Squid needs no read to confirm it.
	HitMeansFresh bool
	Sharers       int // other nodes that may fetch from the host

	*round
	group       *group // whose slot it holds; nil for the opened page
	rank        int
	source      source // the last that was tried
	unreadable  bool   // the store could not give it
	invalidated atomic.Bool
	separate    bool // it need not wait for other readers' fetches of its URL
	counted     bool // in hoardFetches
	sent        time.Time
	redirects   int
	polls       []time.Duration                   // the waits before each further look in Squid's cache
	ended       func(weburl.URL, request.Outcome) // if set, is told what came of each URL
}

// Invalidated reports whether the response must not be stored, since the URL has changed
// while it was on its way. Unlike the rest of a job, it may be read from any goroutine.
func (j *Job) Invalidated() bool { return j.invalidated.Load() }

func (j *Job) opened() bool { return j.group == nil }

// direct reports whether a copy in Squid's cache would be of no use.
func (j *Job) direct() bool { return j.Revalidate || j.Hoard || j.Lead > 0 || j.hintable() }

func (j *Job) end(out request.Outcome) {
	if j.ended != nil {
		j.ended(j.URL, out)
	}
}

func (j *Job) aim(u weburl.URL) {
	j.URL, j.ThroughSquid = u, j.e.cfg.Warms(u)
	j.source, j.unreadable, j.separate, j.Sharers = nowhere, false, false, 0
	if nodes := j.e.cfg.Mesh.Size(); nodes > 1 && u.Site() != j.site {
		j.Sharers = nodes - 1
	}
}

// advance takes the next step. It looks afresh each time, since the world
// moves on while a job waits.
func (j *Job) advance() {
	now := j.e.world.Now()
	if j.settled(now) {
		return
	}
	if j.opened() && j.source < squid {
		j.try(squid)
		return
	}
	if why := j.refusal(now); why != reason.None {
		j.skip(why)
		return
	}
	if answer, known := j.e.permits.Lookup(j.URL); !known {
		j.askPermit()
	} else if j.heed(answer) {
		if j.Revalidate {
			j.ThroughSquid = j.ThroughSquid || j.squid().shadows(j.URL, now)
		}
		if j.source < squid && !j.direct() {
			j.try(squid)
		} else {
			j.try(origin)
		}
	}
}

func (j *Job) try(s source) {
	switch j.source = s; s {
	case store:
		j.e.world.FromStore(j)
	case squid:
		j.HitMeansFresh = j.squid().hitMeansFresh(j.URL)
		j.e.world.FromSquid(j)
	default:
		j.separate = j.needsOwnFetch()
		j.atOrigin(true)
		j.e.world.FromOrigin(j)
	}
}

// settled ends the job, or hands it to the store, if the network is not needed.
func (j *Job) settled(now time.Time) bool {
	if j.abandoned(now) {
		return true
	}
	if j.Revalidate || j.Lead > 0 {
		return j.Lead > 0 && j.hasLead(now)
	}
	meta, held := j.e.world.Held(j.URL)
	held = held && meta.Fresh(now) && (j.opened() || !meta.Varies() || meta.Selects(j.Header()))
	if !held && !j.opened() && (j.direct() || !j.squid().holds(j.URL, now)) {
		return j.settledWithoutSharing(now)
	}
	var o *pagelinks.List
	if j.NeedsLinks() || held && meta.Is(httpcache.Redirect) {
		if o = j.e.outline(j.URL, now); o == nil {
			if !held || j.unreadable {
				return false
			}
			j.try(store)
			return true
		}
	}
	j.found(held, o)
	return true
}

func (j *Job) abandoned(now time.Time) bool {
	if age := now.Sub(j.began); j.over || age > roundLife && !j.Hoard || age > walkLife {
		j.drop(reason.MovedOn)
		return true
	}
	return false
}

func (j *Job) refusal(now time.Time) reason.Reason {
	cfg := &j.e.cfg
	if cfg.DryRun && !j.opened() {
		return reason.DryRun
	}
	// A dry run also shows what serving https would gain.
	if why := j.e.world.Obstacle(j.URL); why != reason.None && !cfg.DryRun {
		return why
	}
	if why := j.e.linkRefusal(now); why != reason.None {
		return why
	}
	if j.Hoard { // which is meant to go unused, and is the admin's own order
		return cmp.Or(j.forbidden(j.Target), j.e.manners.Paused(j.URL, now))
	}
	if !j.opened() {
		return cmp.Or(j.forbidden(j.Target), j.e.manners.CoolingDown(j.URL, j.Kind == pagelinks.Page, now), j.e.overspent())
	}
	if j.noGET != reason.None {
		return j.noGET
	}
	if why := cfg.Rules.Page(j.URL, j.site); why != reason.None {
		return why
	}
	return cmp.Or(j.e.manners.Paused(j.URL, now), j.e.overspent())
}

func (j *Job) askPermit() {
	if !j.e.permits.Fetching(j.URL) {
		if j.origins++; j.origins > maxOrigins {
			j.drop(reason.OverLimit)
			return
		}
	}
	j.e.permits.Fetch(j.URL, func(a polite.Permission) {
		if j.heed(a) {
			j.advance()
		}
	})
}

func (j *Job) heed(a polite.Permission) (permitted bool) {
	if a.Intranet && j.opened() && j.private && !j.e.cfg.Rules.Allow.Match(j.URL) {
		a.Why = reason.Personal
	}
	if j.Gap = a.Gap * time.Duration(1+j.Sharers); a.Why != reason.None {
		j.skip(a.Why)
	}
	return a.Why == reason.None
}

// Begin reports whether the job still needs its source, now that its turn has come.
func (j *Job) Begin() bool {
	now := j.e.world.Now()
	if j.source != origin {
		return !j.abandoned(now)
	}
	if j.atOrigin(false); j.settled(now) {
		return false
	}
	if why := j.refusal(now); why != reason.None {
		j.drop(why) // its slot stays taken, or a paused host would work through every link
		return false
	}
	if j.Lead > 0 && !j.afford(now) {
		j.drop(reason.LeadShare)
		return false
	}
	if !j.separate && j.needsOwnFetch() { // which another reader's fetch has shown meanwhile
		j.try(origin)
		return false
	}
	j.e.fetching[j.URL], j.sent = append(j.e.fetching[j.URL], j), now
	j.atOrigin(true)
	return true
}
