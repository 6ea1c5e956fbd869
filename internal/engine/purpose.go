package engine

import (
	"cmp"
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

// Purpose is why a URL is wanted. The engine has two: reading an opened page, and prefetching
// a link or a resource. Options bring their own.
type Purpose interface {
	// Traits says how the engine is to treat the purpose's jobs.
	Traits() Traits
	// Sources says which copies would spare a fetch.
	Sources(*Job) Sources
	// Check returns why the job must not go to the origin. It may be called several times:
	// before the job is queued for the origin, and in the state Queued whenever its turn has come.
	// The dry run, the gates and robots.txt apply besides.
	Check(j *Job, now time.Time) reason.Reason
	// Finish is called exactly once, however the job ends.
	Finish(*Job, Result)
}

// Traits are all that the engine needs to know of a purpose. An option's purpose usually has none.
type Traits struct {
	// Priced says that a budget weighs each job against others. Any other job goes on until the budget is overspent.
	Priced bool
	// Prefetch says that a user is expected to ask for the URL soon. So a request may join the fetch, and a resource that
	// a cache is known to have needs no job.
	Prefetch bool
	// LinksOnly says that the page is wanted for its links, and not for a hit. So any variant will do, and so will a recent
	// list of its links. Such a job also runs in a dry run, and does not count as a prefetch.
	LinksOnly bool
}

// Sources are the caches in which a fresh copy is good enough. They are tried in this order.
type Sources struct{ Store, Squid bool }

// Source is where a response comes from.
type Source uint8

// The sources, the nearest first. A job that was refused has none.
const (
	NoSource Source = iota
	Store
	Squid
	Origin
)

// Result is how a job ended. Only one from the origin has more of the outcome than Why and Links.
type Result struct {
	request.Outcome
	Source Source
}

func refused(why reason.Reason) Result { return Result{Outcome: request.NoResponse(why)} }

func foundIn(source Source, links *pagelinks.List) Result {
	return Result{Outcome: request.Outcome{Links: links}, Source: source}
}

// Fetched reports whether the origin was asked, and its answer was not outdated on its way.
func (r Result) Fetched() bool { return r.Source == Origin && r.Why != reason.Invalidated }

// Submit starts a job of ClassBackground in a batch of its own. What has not started within maxWait is dropped.
func (e *Engine) Submit(spec request.Spec, purpose Purpose, maxWait time.Duration) *Batch {
	b := e.newBatch(spec.URL, spec.Client)
	b.maxWait, b.seen = maxWait, urlSet{}
	b.seen.add(spec.URL)
	b.newJob(spec, purpose, position{class: ClassBackground}).advance()
	return b
}

// Add starts a job of ClassExtra for the same client as j, and with j's rank.
func (j *Job) Add(spec request.Spec, purpose Purpose) {
	j.batch.newJob(spec, purpose, position{class: ClassExtra, rank: j.rank}).advance()
}

// CheckSpeculative is the Check for a fetch that may go unused. It applies the deny rules, the
// division of sites among nodes, the back-off of hosts and URLs, and the budgets.
func (j *Job) CheckSpeculative(now time.Time) reason.Reason {
	return cmp.Or(j.e.forbidden(j.Target), j.e.backoff.CoolingDown(j.URL, j.Kind == pagelinks.Page, now), j.e.overspent())
}

// RecordSpeculative belongs in the Finish of such a fetch. It lets a URL cool down that fails or goes unused.
func (j *Job) RecordSpeculative(r Result) {
	if r.Fetched() && r.Why != reason.StoreDown {
		j.e.servedOnce.Remove(j.URL)
		j.e.backoff.RecordPrefetch(j.URL, j.Kind == pagelinks.Page, r.Result, j.e.Now())
	}
}

// forbidden returns what stands against a target that its page's list allows.
func (e *Engine) forbidden(t pagelinks.Target) reason.Reason {
	switch cfg := &e.cfg; {
	case cfg.Rules.Deny.Match(t.URL): // The rule is newer than the list.
		return reason.Denied
	case cfg.SiteLinks.For(t.URL, 1) == 0:
		return reason.LeftOut
	case t.Kind == pagelinks.Page && cfg.Mesh.Size() > 1 && !cfg.Mesh.Owns(t.URL.Site()):
		return reason.OtherNode
	default:
		return reason.None
	}
}

func (e *Engine) overspent() reason.Reason {
	if slices.ContainsFunc(e.cfg.Budgets, Budget.Overspent) {
		return reason.Budget
	}
	return reason.None
}

// ClosedGate returns the reason of the first gate that is closed, or reason.None.
func (e *Engine) ClosedGate(now time.Time) reason.Reason {
	for _, g := range e.cfg.Gates {
		if why := g.Closed(now); why != reason.None {
			return why
		}
	}
	return reason.None
}
