// Package refresh keeps popular objects fresh, whether or not anyone is about to ask for them.
// It follows Jiang, Wu and Shu, "Web Prefetching: Costs, Benefits and Performance".
package refresh

import (
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/views"
	"github.com/catalyst/catalyst/parser"
)

// Counts describes the work of keeping objects fresh.
type Counts struct {
	Refreshes uint64 `json:"refreshes"`
	KeptFresh int    `json:"kept_fresh"`
}

// Option renews the objects that its planner chooses. It runs inside the engine.
type Option struct {
	engine    *engine.Engine
	planner   *planner  // planner is nil while the option is off.
	wake      time.Time // The next timer is set for this time.
	refreshes uint64
}

// New returns the option, switched off.
func New(e *engine.Engine) *Option { return &Option{engine: e} }

// Configure sets the budget and the criterion. A budget of zero forgets all objects.
func (o *Option) Configure(bytesPerSecond int64, score Score) {
	switch {
	case bytesPerSecond == 0:
		o.planner = nil
	case o.planner == nil:
		o.planner = newPlanner(bytesPerSecond, score)
	default:
		o.planner.Configure(bytesPerSecond, score, o.engine.Now())
	}
}

// Plug implements engine.Option.
func (o *Option) Plug(h *engine.Hooks) {
	h.Observers = append(h.Observers, o)
	h.SiteForgetters = append(h.SiteForgetters, o)
}

// Counts returns the counts so far.
func (o *Option) Counts() Counts {
	s := Counts{Refreshes: o.refreshes}
	if o.planner != nil {
		s.KeptFresh = o.planner.Kept()
	}
	return s
}

// ForgetSite implements engine.SiteForgetter. It stops keeping the objects of a registrable domain fresh.
func (o *Option) ForgetSite(site string) {
	if o.planner != nil {
		o.planner.ForgetSite(site)
	}
}

// Observe implements engine.Observer. It counts a person's request towards its object's popularity.
func (o *Option) Observe(r views.Request) {
	succeeded := r.Method == http.MethodGet && r.URL != "" && r.Error == "" &&
		(r.Status == http.StatusOK || r.Status == http.StatusNotModified)
	cfg := o.engine.Config()
	if !succeeded || r.Authorization || r.Purpose != "" || predict.Crawler(r.UserAgent) || cfg.NoLearning.Has(r.Client) ||
		!cfg.Mesh.Owns(r.URL.Site()) {
		return
	}
	if hit := r.SquidHit() || r.CatalystHit(); r.Status == http.StatusOK && (!hit || !o.planner.Knows(r.URL)) {
		// A guess at a lifetime is no reason to fetch for ever, so the origin must have stated one.
		if meta, why := r.Assess(httpcache.OnceOff); why == reason.None && meta.Is(httpcache.Explicit) && o.allowed(r.Record) {
			o.planner.Describe(r.URL, meta, r.Size, request.BrowserOf(r.Record))
		} else if r.Cookies() != cookies.Other {
			o.planner.Remove(r.URL)
		}
	}
	o.planner.Requested(r.URL, r.Client, o.engine.Now())
	o.startDue()
}

// allowed applies the link rules, and the markup of the referring page if that is known.
func (o *Option) allowed(r *accesslog.Record) bool {
	rules := o.engine.Config().Rules
	if !r.Page() {
		return rules.Resource(r.URL) == reason.None
	}
	referer, _ := weburl.Key(r.Referer)
	links := o.engine.LastLinks(referer)
	return rules.Page(r.URL, r.URL.Site()) == reason.None && (links == nil || links.Excluded.Against(r.URL) == reason.None)
}

// startDue submits the renewals that are due, and sets a timer for the next.
func (o *Option) startDue() {
	if o.planner == nil { // A timer has outlived the option.
		return
	}
	now := o.engine.Now()
	due, next := o.planner.Next(now)
	for ; due != nil; due, next = o.planner.Next(now) {
		target := pagelinks.Target{URL: due.URL, Kind: parser.Image}
		if due.Page {
			target.Kind = pagelinks.Page
		}
		o.engine.Submit(request.Spec{Target: target, Client: new(due.Browser), Revalidate: true}, renewal{o}, engine.MaxWait)
	}
	if !next.IsZero() && (!o.wake.After(now) || next.Before(o.wake)) {
		o.wake = next
		o.engine.After(next.Sub(now), o.startDue)
	}
}

// renewal is the purpose of a fetch that keeps an object fresh.
type renewal struct{ *Option }

func (renewal) Traits() engine.Traits { return engine.Traits{} }

// Sources is empty, since the copy is to be replaced while it is still fresh.
func (renewal) Sources(*engine.Job) engine.Sources { return engine.Sources{} }

func (renewal) Check(j *engine.Job, now time.Time) reason.Reason { return j.CheckSpeculative(now) }

// Finish gives up on an object that could not be renewed, until a user gets it again.
func (p renewal) Finish(j *engine.Job, r engine.Result) {
	if !r.Fetched() {
		return
	}
	j.RecordSpeculative(r)
	p.refreshes++
	switch {
	case p.planner == nil:
	case r.Why == reason.None && !httpcache.IsRedirect(r.Status):
		p.planner.Renewed(j.URL, r.Expires, r.Bytes, p.engine.Now())
	default:
		p.planner.Remove(j.URL)
	}
}
