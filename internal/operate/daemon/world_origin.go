package daemon

import (
	"maps"
	"net/http"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

func (w *world) FromOrigin(j *engine.Job) {
	header := http.Header{} // This is filled when the job begins, which many never do.
	var stale *httpcache.Object
	job := fetcher.Job{
		URL: string(j.QueueKey()), Header: header, Priority: j.Priority(), Gap: j.Gap, Sharers: j.OtherNodes, Warm: j.ThroughSquid,
		Cache: j.Client.Squid,
	}
	job.Begin = func() bool {
		needed := w.begin(j.Begin)
		if !needed {
			return false
		}
		maps.Copy(header, j.Header())
		stale = w.system.Renewable(j, header)
		if stale != nil {
			maps.Copy(header, stale.Conditions())
		}
		return true
	}
	job.Done = func(resp *fetcher.Response, err error) {
		var out request.Outcome
		if err == nil {
			out = w.system.Save(j, header, resp, stale)
		} else {
			out = request.Failure(err)
		}
		w.log.Debug("fetched", "url", j.URL, "status", out.Status, "not_stored", out.Why, "error", err)
		w.done(j, out)
	}
	w.later(func() { w.pool.Submit(job) })
}

func (w *world) FetchPolicy(u weburl.URL, throughSquid bool, done func(*fetcher.Response, error)) {
	// A priority of zero goes first.
	job := fetcher.Job{URL: string(u), Header: request.PolicyHeader(), MaxSize: polite.MaxPolicyFile, Warm: throughSquid}
	job.Done = func(resp *fetcher.Response, err error) {
		w.log.Debug("fetched", "url", job.URL, "error", err)
		w.finish(func() { done(resp, err) })
	}
	w.later(func() { w.pool.Submit(job) })
}
