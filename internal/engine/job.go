package engine

import (
	"sync/atomic"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/serve/lookup"
)

// State is how far a job has come. It goes back to Choosing whenever a source or robots.txt has
// answered without settling it.
//
//	Choosing ─▶ Queued ─▶ Reading or Fetching ─▶ Done
//	   ├─▶ AwaitingRobots
//	   └─▶ Done, if the job is refused or memory can answer it
type State uint8

// The states.
const (
	Choosing       State = iota // The engine has yet to choose the next source.
	AwaitingRobots              // The site's robots.txt and traffic advice are being fetched.
	Queued                      // The job waits for its turn at a source.
	Reading                     // The store or Squid's cache is being read.
	Fetching                    // The request to the origin is under way.
	Done
)

// Job gets one URL from the nearest source that has it. A World only reads its fields.
type Job struct {
	request.Spec
	Gap time.Duration // The host's next request must wait this long after this one.
	// HitMeansFresh says that an ICP HIT from Squid needs no read to confirm it.
	HitMeansFresh bool
	StoredUnder   weburl.URL // StoredUnder is the key that FromStore is to read.
	OtherNodes    int        // OtherNodes is the number of other nodes that may be fetching from the host.

	e       *Engine
	batch   *Batch
	purpose Purpose
	traits  Traits
	position
	slots *slots // slots is nil unless the job has one of a page's slots.

	state        State
	source       Source          // source is the last one that was tried.
	unreadable   bool            // The store has failed to give its copy.
	ownFetch     bool            // The job need not wait for other clients' fetches of its URL.
	admitted     bool            // The budgets have let it go to the origin.
	polls        []time.Duration // polls holds the waits before each further look in Squid's cache.
	redirects    int             // redirects counts those that led to the job's URL.
	mayNeedLogin bool            // The user's page was personal, so a 403 for it says nothing of the host.
	validator    uint32          // validator is that of the page as its user got it, if the job reads an opened page.
	arrival      *lookup.Arrival // arrival is nil unless requests may join the job.
	copyLeft     time.Duration   // copyLeft is how much longer the client's present copy lasts, if it has one.
	sent         time.Time
	invalidated  atomic.Bool
	overtaken    atomic.Bool // Another client has had a newer response, so only the job's own client may be given this one.
}

// State returns how far the job has come.
func (j *Job) State() State { return j.state }

// Rank returns the place, from 1, of the link that led to the job among those of its page view.
func (j *Job) Rank() int { return j.rank }

// Invalidated reports whether the response must not be stored, since the URL has changed
// while it was on its way. Unlike the rest of a job, it may be called from any goroutine.
func (j *Job) Invalidated() bool { return j.invalidated.Load() }

// Outdated reports whether a response with these flags must not be stored. It may be called from any goroutine.
func (j *Job) Outdated(m httpcache.Meta) bool {
	return j.Invalidated() || j.overtaken.Load() && !m.Is(httpcache.Once)
}

// advance takes the next step. It checks everything again each time, since much can change while a job waits.
func (j *Job) advance() {
	j.state = Choosing
	now := j.e.Now()
	if next, ok := j.withoutNetwork(now); ok {
		j.take(next)
		return
	}
	if j.traits.LinksOnly && j.source < Squid { // To read Squid's copy of an opened page needs no permission.
		j.queue(Squid)
		return
	}
	if why := j.refusal(now); why != reason.None {
		j.skip(why)
		return
	}
	if next, ok := j.withEarlierReading(now); ok {
		j.take(next)
		return
	}
	permission, known := j.e.robots.Lookup(j.URL)
	switch {
	case permission.Why == reason.None && !j.admit(): // This goes before the look in Squid's cache, to spare Squid a query.
		j.finish(j.overBudget())
	case !known:
		j.awaitRobots()
	case permission.Why != reason.None:
		j.skip(permission.Why)
	default:
		j.Gap = permission.Gap * time.Duration(1+j.OtherNodes)
		j.ThroughSquid = j.ThroughSquid || j.Revalidate && j.squid().mayHoldStale(j.URL, now)
		if j.source < Squid && j.purpose.Sources(j).Squid {
			j.queue(Squid)
		} else {
			j.queue(Origin)
		}
	}
}

// refusal returns why the job must not go to the origin, apart from robots.txt.
func (j *Job) refusal(now time.Time) reason.Reason {
	cfg := &j.e.cfg
	if cfg.DryRun && !j.traits.LinksOnly {
		return reason.DryRun
	}
	// A dry run ignores obstacles, so that it also shows what serving HTTPS would gain.
	if !cfg.DryRun && !cfg.throughSquid(j.URL) {
		if why := j.e.world.Obstacle(j.URL); why != reason.None {
			return why
		}
	}
	if why := j.e.ClosedGate(now); why != reason.None {
		return why
	}
	return j.purpose.Check(j, now)
}

func (j *Job) awaitRobots() {
	if !j.e.robots.Fetching(j.URL) {
		j.batch.newOrigins++
		if j.batch.newOrigins > maxNewOrigins {
			j.finish(refused(reason.OverLimit))
			return
		}
	}
	j.state = AwaitingRobots
	j.e.robots.Fetch(j.URL, func(p polite.Permission) {
		if p.Why != reason.None {
			j.skip(p.Why)
		} else {
			j.advance()
		}
	})
}

func (j *Job) queue(source Source) {
	j.state, j.source = Queued, source
	switch source {
	case Store:
		j.e.world.FromStore(j)
	case Squid:
		j.HitMeansFresh = j.squid().hitMeansFresh(j.URL)
		j.e.world.FromSquid(j)
	default:
		j.ownFetch = j.needsOwnFetch()
		j.announce()
		j.noteQueued()
		j.e.world.FromOrigin(j)
	}
}

// Begin tells a job that its turn has come. It returns false if the job no longer needs that source.
func (j *Job) Begin() bool {
	now := j.e.Now()
	if j.source != Origin {
		if j.batch.abandoned(now) {
			j.finish(refused(reason.MovedOn))
			return false
		}
		j.state = Reading
		return true
	}
	if next, ok := j.withoutNetwork(now); ok {
		j.take(next)
		return false
	}
	if why := j.refusal(now); why != reason.None {
		j.finish(refused(why)) // Its slot stays taken, or a paused host would work through every link.
		return false
	}
	if !j.ownFetch && j.needsOwnFetch() { // Another client's fetch has shown this meanwhile.
		j.queue(Origin)
		return false
	}
	if !j.start(now) {
		j.finish(refused(reason.MovedOn))
		return false
	}
	j.state, j.sent = Fetching, now
	j.noteSent()
	j.e.fetching[j.URL] = append(j.e.fetching[j.URL], j)
	return true
}

// finish is the one place where a job ends.
func (j *Job) finish(r Result) {
	j.state = Done
	j.batch.pending--
	if !j.traits.LinksOnly {
		j.e.stats.countUnfetched(r)
	}
	j.noteEnded(r)
	j.purpose.Finish(j, r)
	if j.arrival != nil {
		j.e.cache.Arrivals.End(j.arrival)
	}
}

// skip refuses a job and gives its slot to the next candidate. The slot stays taken if the next
// would be refused too, or if the refusal is meant to save the cost of a fetch.
func (j *Job) skip(why reason.Reason) {
	j.finish(refused(why))
	switch why {
	case reason.Unused, reason.Overload, reason.StoreDown, reason.DryRun, reason.Budget, j.e.ClosedGate(j.e.Now()):
	default:
		if j.slots != nil && j.redirects == 0 {
			j.slots.giveBack(j.Kind)
		}
	}
}

func (j *Job) squid() *squidView { return j.e.squid(j.Client.Squid) }
