package daemon

import (
	"errors"
	"maps"
	"net/http"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/keep/store"
)

func (w *world) FromOrigin(j *engine.Job) {
	header := j.Header()
	if j.Revalidate {
		header.Set("Cache-Control", "max-age=0") // makes Squid revalidate, if it goes through Squid
	} else if j.ThroughSquid && !j.URL.Secure() {
		header.Set("Cache-Control", "min-fresh=30") // or Squid gives us the copy that is about to go stale
	}
	var stale *httpcache.Object
	job := fetcher.Job{URL: string(j.QueueKey()), Header: header, Priority: j.Priority, Gap: j.Gap, Sharers: j.Sharers, Warm: j.ThroughSquid, Cache: j.Client.Squid}
	job.Begin = func() bool {
		if !w.begin(j) {
			return false
		}
		if j.Lead > 0 { // which Begin may have cut
			maps.Copy(header, j.Header())
		}
		if stale = w.renewable(&j.Spec, header); stale != nil {
			maps.Copy(header, stale.Conditions())
		}
		return true
	}
	job.Done = func(resp *fetcher.Response, err error) {
		var out request.Outcome
		if err == nil {
			out = w.take(j, header, resp, stale)
		} else {
			out = request.Failure(err)
		}
		w.cfg.Log.Debug("fetched", "url", j.URL, "status", out.Status, "not_stored", out.Why, "error", err)
		w.done(j, out)
	}
	w.later(func() { w.cfg.Pool.Submit(job) })
}

// renewable returns the stale copy that a conditional GET could save fetching again.
func (w *world) renewable(o *request.Spec, header http.Header) *httpcache.Object {
	meta, ok := w.Held(o.URL)
	if !ok || o.ThroughSquid || o.Lead > 0 || !meta.Is(httpcache.Validator) || !meta.Selects(header) {
		return nil
	}
	stale, _ := w.cfg.Store.Get(o.URL, meta)
	return stale
}

func (w *world) take(j *engine.Job, header http.Header, resp *fetcher.Response, stale *httpcache.Object) request.Outcome {
	order := j.Spec
	if old, _ := w.Held(j.Key()); old.Is(httpcache.Hoarded) { // a new version takes its place there
		order.Hoard = true
	}
	object, out := w.judge.Load().Classify(&order, header, resp, stale)
	if object == nil {
		return out
	}
	if err := w.cfg.Store.Put(object, j.Invalidated); errors.Is(err, store.ErrTooBig) {
		out.Why = reason.TooLarge
	} else if err != nil {
		out.Why = reason.StoreDown
	}
	return out
}

func (w *world) Policy(u weburl.URL, done func(*fetcher.Response, error)) {
	job := fetcher.Job{URL: string(u), Header: request.PolicyHeader(), MaxSize: polite.MaxPolicyFile, Priority: engine.PolicyPriority, Warm: w.settings.Warms(u)}
	job.Done = func(resp *fetcher.Response, err error) {
		w.cfg.Log.Debug("fetched", "url", job.URL, "error", err)
		w.finish(func() { done(resp, err) })
	}
	w.later(func() { w.cfg.Pool.Submit(job) })
}
