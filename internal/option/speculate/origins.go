package speculate

import (
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

const (
	maxOrigins  = 10_000
	maxSuspects = 100_000

	// An origin renews its sessions if it has set a cookie on this share of its recent pages.
	renewingShare = 0.8
	// After this many anonymous readings in a row have yielded nothing, an origin is not read for a while.
	vainReadings = 3
	readingPause = 30 * time.Minute
)

// origin is what has been seen of one scheme, host and port.
type origin struct {
	workerSeen time.Time // workerSeen is when the origin last showed a service worker.

	// These are decaying counts of the pages that were sent to clients with cookies, and of those that set one.
	pages, setting float64
	lastPage       uint64 // lastPage is a hash of the last URL that was counted.

	vain     int       // vain counts the latest anonymous readings that yielded nothing.
	lastVain time.Time // lastVain is the time of the last of them.
}

// renews reports whether a cookie from this origin is most likely the session's, with a new value or expiry. The feed has
// no cookie's name, so only the origin's habit can show that, and one page is no habit.
func (o *origin) renews() bool { return o != nil && o.pages > 1 && o.setting >= renewingShare*o.pages }

// suspicion is what a URL has done beyond showing a page.
type suspicion uint8

const (
	noSuspicion suspicion = iota
	setCookie             // This is held against a URL only while its origin is not seen to renew sessions.
	noPage                // The URL has redirected, or has been a file.
)

// origins is safe for concurrent use. It keeps only hashes, and so no name to forget.
type origins struct {
	mu       sync.Mutex
	byName   container.HashedLRU[string, origin]
	suspects container.HashedLRU[weburl.URL, suspicion]
}

func newOrigins() *origins {
	return &origins{
		byName:   container.NewHashedLRU[string, origin](maxOrigins),
		suspects: container.NewHashedLRU[weburl.URL, suspicion](maxSuspects),
	}
}

func (t *origins) update(u weburl.URL, change func(*origin)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change(t.byName.Ensure(u.Origin()))
}

func (t *origins) test(u weburl.URL, holds func(*origin) bool) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	o := t.byName.Get(u.Origin())
	return o != nil && holds(o)
}

// noteWorker records that an origin has a service worker. A prefetch goes through that, and the worker may send it on without
// its tag. Nothing could then check its URL, or keep it from following a redirect, so such an origin gets no rules.
func (t *origins) noteWorker(u weburl.URL, now time.Time) {
	t.update(u, func(o *origin) { o.workerSeen = now })
}

func (t *origins) hasWorker(u weburl.URL, now time.Time) bool {
	return t.test(u, func(o *origin) bool { return now.Sub(o.workerSeen) < evidenceLasts })
}

// notePage counts a page towards its origin's habit. A URL that comes again at once counts only once, so that reloading
// a page that does set a cookie makes no habit.
func (t *origins) notePage(u weburl.URL, setsCookie bool) {
	const keep = 0.95
	t.update(u, func(o *origin) {
		if page := xxhash.Sum64String(string(u)); page != o.lastPage {
			o.pages, o.setting, o.lastPage = o.pages*keep+1, o.setting*keep, page
			if setsCookie {
				o.setting++
			}
		}
	})
}

func (t *origins) renews(u weburl.URL) bool { return t.test(u, (*origin).renews) }

// noteReading records whether an anonymous reading gave any link to fetch at once.
func (t *origins) noteReading(u weburl.URL, yielded bool, now time.Time) {
	t.update(u, func(o *origin) {
		if o.vain, o.lastVain = o.vain+1, now; yielded {
			o.vain = 0
		}
	})
}

func (t *origins) readInVain(u weburl.URL, now time.Time) bool {
	return t.test(u, func(o *origin) bool { return o.vain >= vainReadings && now.Sub(o.lastVain) < readingPause })
}

func (t *origins) suspect(u weburl.URL, of suspicion) {
	t.mu.Lock()
	defer t.mu.Unlock()
	known := t.suspects.Ensure(u)
	*known = max(*known, of)
}

func (t *origins) acquit(u weburl.URL) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.suspects.Remove(u)
}

// barred returns why no browser may prefetch u, whatever page has the link.
func (t *origins) barred(u weburl.URL, now time.Time) reason.Reason {
	if t.hasWorker(u, now) {
		return reason.ServiceWorker
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if s := t.suspects.Get(u); s != nil && (*s == noPage || !t.byName.Get(u.Origin()).renews()) {
		return reason.SideEffect
	}
	return reason.None
}
