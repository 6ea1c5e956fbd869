package engine

import (
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/views"
	"github.com/catalyst/catalyst/internal/serve/lookup"
)

const (
	maxServedOnce = 100_000
	// servedOnceFor is how long a URL is taken to give the same kind of response.
	servedOnceFor = 30 * time.Minute
	// A client's copy is fetched again if it would be in time for less than this share of the clicks that a new one would.
	renewBelow = 0.5
	// Each client may need a copy of its own, so the copies of one URL count as an unused
	// prefetch only this often. Otherwise a class could start its cool-down before the first click.
	countCopiesEvery = 2 * time.Minute
)

// servedOnce is what is remembered of a URL whose response is served once to each client.
type servedOnce struct {
	until, counted httpcache.Timestamp
	fetchForEach   bool // One fetch will not do for several clients.
}

func (j *Job) knownServedOnce() *servedOnce {
	if known := j.e.servedOnce.Get(j.URL); known != nil && j.ForClient() && httpcache.At(j.e.Now()) < known.until {
		return known
	}
	return nil
}

// needsOwnFetch reports whether another client's fetch of the URL would be of no use to this one.
func (j *Job) needsOwnFetch() bool {
	known := j.knownServedOnce()
	return known != nil && known.fetchForEach && j.Client.Access.Anonymous()
}

// QueueKey is equal for jobs that must wait for each other, since one fetch may do for both.
func (j *Job) QueueKey() weburl.URL {
	if j.ownFetch {
		return j.CopyKey()
	}
	return j.URL
}

// withOwnCopy returns the result for a URL that is served once, if the client has a copy waiting
// or could not be given one. Either result has the last known links, so that resources are still fetched.
// It also sets j.copyLeft, by which the budget prices a new copy if the waiting one is too old.
func (j *Job) withOwnCopy(now time.Time) (Result, bool) {
	if j.knownServedOnce() == nil {
		return Result{}, false
	}
	links := j.e.lastResources(j.URL)
	if !j.Client.Access.Anonymous() {
		result := refused(reason.Cookies)
		result.Links = links
		return result, links != nil || j.Kind != pagelinks.Page
	}
	j.copyLeft = 0
	held := j.e.cache.Copies.Reserve(j.URL, j.Client.Addr, j.Header, now)
	if held == nil {
		return Result{}, false
	}
	if _, stored := j.e.cache.Held(held.Key); !stored {
		return Result{}, false
	}
	j.copyLeft = held.Meta.Expires.Sub(httpcache.At(now))
	return foundIn(Store, links), CopyWillDo(j.e.Pauses(), j.copyLeft, held.Meta.Expires.Sub(held.Meta.Received))
}

// CopyWillDo reports whether a client's copy, with so much of its lifetime left, need not be fetched again. A new copy
// would gain only the clicks that come after this one has expired.
func CopyWillDo(pauses *views.Pauses, left, lifetime time.Duration) bool {
	return pauses.Within(left) >= renewBelow*pauses.Within(lifetime)
}

// recordOwnCopy takes a response that could be served once, and gives it to the client if it was stored.
func (j *Job) recordOwnCopy(out request.Outcome) {
	e, now := j.e, j.e.Now()
	known := e.servedOnce.Ensure(j.URL)
	known.until = httpcache.At(now).Add(servedOnceFor)
	if out.Why != reason.None {
		return
	}
	known.fetchForEach = !out.Shared
	if httpcache.At(now) >= known.counted.Add(countCopiesEvery) {
		known.counted = httpcache.At(now)
		e.backoff.RecordPrefetch(j.URL, j.Kind == pagelinks.Page, out.Result, now)
	}
	e.cache.Remove(j.URL) // Any shared copy is older.
	e.cache.Copies.Add(j.URL, j.Client.Addr, lookup.Copy{
		Key: j.CopyKey(), Meta: out.Meta, Sent: j.sent, Shared: out.Shared && !j.overtaken.Load(),
		For: lookup.Browser{Agent: j.Client.UserAgent, Language: j.Client.Language},
	}, now)
}
