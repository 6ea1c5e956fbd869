package lookup

import (
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

const (
	// MaxJoin is the longest that a request waits for a prefetch. Squid counts its ICAP timeout in whole seconds, so
	// one of two seconds can end after little more than one.
	MaxJoin = 750 * time.Millisecond
	// maxJoined leaves Squid most of its ICAP connections, whatever origins do.
	maxJoined = 256
)

// Arrival is a prefetch that is queued or under way.
type Arrival struct {
	URL    weburl.URL
	Client netip.Addr
	// Like is what the response is expected to be, apart from its times.
	Like httpcache.Meta

	// The table's lock guards the rest.
	sent      time.Time // sent is zero while the prefetch is queued.
	takes     time.Duration
	overtaken bool
	ended     []func()
}

// Arrivals lets a request that comes too early wait for its prefetch, or else call that off, so that the origin does
// not send a response twice. It is safe for concurrent use.
type Arrivals struct {
	mu    sync.RWMutex
	byURL map[weburl.URL][]*Arrival
}

// Expect adds a prefetch that has been queued. It must be followed by End.
func (t *Arrivals) Expect(a *Arrival) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byURL[a.URL] = append(t.byURL[a.URL], a)
}

// Start notes that a prefetch is being sent, and how long it should take. It returns false if a request has gone to the
// origin in its place.
func (t *Arrivals) Start(a *Arrival, takes time.Duration, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !a.overtaken {
		a.sent, a.takes = now, takes
	}
	return !a.overtaken
}

// End lets the requests that have joined a prefetch go on. Call it once the response can be served, if at all.
func (t *Arrivals) End(a *Arrival) {
	t.mu.Lock()
	others := slices.DeleteFunc(t.byURL[a.URL], func(other *Arrival) bool { return other == a })
	t.byURL[a.URL] = others
	if len(others) == 0 {
		delete(t.byURL, a.URL)
	}
	t.mu.Unlock()
	for _, f := range a.ended {
		f()
	}
}

// Has reports whether any prefetch of u is expected.
func (t *Arrivals) Has(u weburl.URL) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return len(t.byURL[u]) > 0
}

// Join reports whether r should wait for a prefetch, up to MaxJoin. It then calls ended, which must not block, when
// that has ended. If not, or if ended is nil, it calls off the prefetches that r makes needless.
func (t *Arrivals) Join(r httpcache.Request, access httpcache.Access, now time.Time, ended func()) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, a := range t.byURL[r.URL] {
		if ended != nil && a.serves(r, access, now) && a.beatsAnotherFetch(now) {
			a.ended = append(a.ended, ended)
			return true
		}
	}
	for _, a := range t.byURL[r.URL] {
		a.overtaken = a.overtaken || a.serves(r, access, now)
	}
	return false
}

func (a *Arrival) serves(r httpcache.Request, access httpcache.Access, now time.Time) bool {
	m := a.Like
	m.Received, m.AgeOrigin, m.Expires = httpcache.At(now), httpcache.At(now), httpcache.At(now).Add(time.Minute)
	return r.Method == http.MethodGet && (!m.Is(httpcache.Once) || r.Client == a.Client) && m.Check(r, access, now) == reason.None
}

// beatsAnotherFetch reports whether the prefetch should end within the wait. It has a head start on any other fetch,
// unless it is so overdue that it may be stuck.
func (a *Arrival) beatsAnotherFetch(now time.Time) bool {
	running := now.Sub(a.sent)
	return !a.sent.IsZero() && a.takes-running < MaxJoin*4/5 && running < 2*a.takes+MaxJoin
}

// Await waits for a prefetch of r if that should beat going to the origin, and reports whether one has ended meanwhile.
func (c *Cache) Await(r httpcache.Request) bool {
	waiting := c.waiting.Add(1)
	defer c.waiting.Add(-1)
	ended := make(chan struct{})
	var wake func()
	if waiting <= maxJoined {
		wake = func() { close(ended) }
	}
	joined := c.Arrivals.Join(r, c.Access(r), c.now(), wake)
	if !joined {
		return false
	}
	c.joins.Add(1)
	select {
	case <-ended:
		return true
	case <-time.After(MaxJoin):
		return false
	}
}
