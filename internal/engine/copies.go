package engine

import (
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/serve/lookup"
)

const (
	maxServedOnce = 100_000
	// servedOnceFor is how long a URL is taken to give the same kind of response.
	servedOnceFor = 30 * time.Minute
	// Each reader needs a new copy every half minute, so those of one URL count only this
	// often towards its rest for going unused. Or a class could end it before its first click.
	countCopiesEvery = 2 * time.Minute
)

// servedOnce is what is remembered of a URL whose response cannot be shared.
type servedOnce struct {
	until, counted httpcache.Timestamp
	separate       bool // each reader needs a fetch of their own
}

func (j *Job) knownServedOnce() *servedOnce {
	if known := j.e.servedOnce.Get(j.URL); known != nil && j.ForClient() && httpcache.At(j.e.world.Now()) < known.until {
		return known
	}
	return nil
}

// needsOwnFetch reports whether another reader's fetch of the URL would be of no use to this one.
func (j *Job) needsOwnFetch() bool {
	known := j.knownServedOnce()
	return known != nil && known.separate && j.Client.Access.Anonymous()
}

// QueueKey is equal for jobs that must wait for each other, since one fetch may do for both.
func (j *Job) QueueKey() weburl.URL {
	if j.separate {
		return j.CopyKey()
	}
	return j.URL
}

// settledWithoutSharing ends a job for something that is served once, if the
// reader has a copy waiting or could not be given one. Its resources are still fetched.
func (j *Job) settledWithoutSharing(now time.Time) bool {
	if j.knownServedOnce() == nil {
		return false
	}
	kept, read := j.e.outlines.Get(j.URL) // even a stale one names the right resources
	if !j.Client.Access.Anonymous() {
		if !read && j.Kind == pagelinks.Page {
			return false
		}
		j.drop(reason.Cookies)
		j.follow(kept.List)
		return true
	}
	key, reserved := j.e.cfg.Cache.Copies.Reserve(j.URL, j.Client.Addr, j.Header, now)
	if _, stored := j.e.world.Held(key); !reserved || !stored {
		return false
	}
	j.found(true, kept.List)
	return true
}

// fetchedCopy takes a response that could be served once, and gives it to the reader if it was kept.
func (j *Job) fetchedCopy(out request.Outcome, now time.Time) {
	known, stamp := j.e.servedOnce.Ensure(j.URL), httpcache.At(now)
	known.until = stamp.Add(servedOnceFor)
	if out.Why != reason.None {
		return
	}
	known.separate = !out.Shared
	if stamp >= known.counted.Add(countCopiesEvery) {
		known.counted = stamp
		j.e.manners.RecordPrefetch(j.URL, j.Kind == pagelinks.Page, out.Result, now)
	}
	j.e.world.Forget(j.URL) // any shared copy is older
	j.e.cfg.Cache.Copies.Add(j.URL, j.Client.Addr, lookup.Copy{
		Key: j.CopyKey(), Meta: out.Meta, Sent: j.sent, Shared: out.Shared, For: lookup.Browser{Agent: j.Client.UserAgent, Language: j.Client.Language},
	}, now)
}
