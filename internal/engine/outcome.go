package engine

import (
	"net/http"
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

// Done tells a job what its source gave.
func (j *Job) Done(out request.Outcome) {
	e := j.e
	if j.state == Fetching {
		e.fetching[j.URL] = slices.DeleteFunc(e.fetching[j.URL], func(other *Job) bool { return other == j })
		if len(e.fetching[j.URL]) == 0 {
			delete(e.fetching, j.URL)
		}
	}
	if out.Unread != reason.None {
		e.stats.Unread[out.Unread]++
	}
	switch {
	case out.Why == reason.Overload:
		j.finish(refused(out.Why))
	case j.source == Origin:
		j.doneAtOrigin(out)
	case j.source == Squid:
		j.doneAtSquid(out)
	case out.Why == reason.None:
		j.recordETag(out)
		j.finish(foundIn(Store, j.rememberLinks(out)))
	default:
		j.unreadable = true
		j.advance()
	}
}

func (j *Job) doneAtSquid(out request.Outcome) {
	now := j.e.Now()
	switch {
	case out.Why == reason.None:
		c := j.squid().recordFresh(j.URL, out.Expires, now)
		c.unvaried = c.unvaried || out.Expires != 0 && !out.Varies
		j.finish(foundIn(Squid, j.rememberLinks(out)))
	case len(j.polls) > 0:
		j.e.After(j.polls[0], j.advance)
		j.state, j.source, j.polls = Choosing, NoSource, j.polls[1:]
	case j.traits.LinksOnly: // The job has not been checked yet, since reading Squid's copy needed no permission.
		j.advance()
	default:
		if out.Why == reason.Absent && !j.ThroughSquid {
			j.squid().recordMiss(j.URL, now)
			j.ThroughSquid = j.squid().mayHoldStale(j.URL, now)
		}
		j.queue(Origin) // Begin makes the checks again.
	}
}

func (j *Job) doneAtOrigin(out request.Outcome) {
	e, now := j.e, j.e.Now()
	if out.Why == reason.SquidRefused && j.ThroughSquid && !e.cfg.throughSquid(j.URL) {
		// A copy in the store is still of use once Squid has dropped its stale one.
		j.squid().refusesUntil, j.ThroughSquid = httpcache.At(now).Add(squidRefusalLasts), false
		j.queue(Origin)
		return
	}
	e.stats.Fetches++
	e.countFetch(Fetch{
		URL: j.URL, Site: j.batch.site, Class: j.class, Access: j.Client.Access, Bytes: out.Bytes, Why: out.Why, Reach: out.Reach,
		Expires: out.Expires, ThroughSquid: j.ThroughSquid, Took: now.Sub(j.sent),
	})
	j.chargeTrial(out)
	if !j.mayNeedLogin || out.Status != http.StatusForbidden || out.Why == reason.Challenge || out.RetryAfter > 0 {
		e.backoff.RecordResponse(j.URL, out.Result, now)
	}

	if j.Invalidated() || out.Why == reason.Invalidated || out.Why == reason.None && j.Outdated(out.Meta) {
		e.stats.NotStored[reason.Invalidated]++
		e.cache.Remove(j.Key())
		e.cache.Remove(j.CopyKey())
		result := Result{Outcome: request.NoResponse(reason.Invalidated), Source: Origin}
		if !j.Invalidated() { // The page is still the one that the job's own client would get.
			result.Links = out.Links
		}
		j.finish(result)
		return
	}
	j.recordETag(out)
	j.recordStorage(out, now)
	if (e.cfg.History != nil || j.arrival != nil) && j.Kind == pagelinks.Page {
		e.recordLoadTime(j.URL, now.Sub(j.sent))
	} else if j.arrival != nil {
		j.recordResourceTime(out, now.Sub(j.sent))
	}
	if j.traits.LinksOnly && out.Links == nil && out.Why != reason.None {
		e.stats.Unread[out.Why]++
	}
	out.Links = j.rememberLinks(out)
	j.finish(Result{Outcome: out, Source: Origin})
}

// recordETag lets a user's response with the same ETag show that their cookies do not matter.
func (j *Job) recordETag(out request.Outcome) {
	if j.Kind == pagelinks.Page && !j.ThroughSquid {
		j.e.cache.CookieRule.Fetched(j.URL, out.ETag)
	}
}

// recordStorage notes where the origin's response went, and removes older copies that it withdraws.
func (j *Job) recordStorage(out request.Outcome, now time.Time) {
	e := j.e
	switch {
	case out.Why != reason.None:
		e.stats.NotStored[out.Why]++
		j.squid().copies.Remove(j.URL)
		if out.Withdraws() {
			e.cache.Remove(j.Key())
			if out.Status >= http.StatusBadRequest {
				e.cache.Copies.Remove(j.URL)
			}
		}
	case j.ThroughSquid:
		e.stats.ThroughSquid++
		j.squid().recordFresh(j.URL, out.Expires, now).prefetched = true
	default:
		e.stats.Stored++
		if out.Status == http.StatusNotModified {
			e.stats.Renewed++
		}
	}
}
