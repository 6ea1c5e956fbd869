package lookup

import (
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/keep/index"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// Store holds the objects. Only Get may wait for a disk.
type Store interface {
	// Has reports whether the object under a key could be served now. It allocates nothing.
	Has(key []byte, offline bool) bool
	// Readable reports whether a Get would be answered.
	Readable() bool
	// Peek returns the entry under a key, fresh or not.
	Peek(key weburl.URL) (index.Entry, bool)
	// Get reads the version that meta describes, and returns index.ErrAbsent if that is gone.
	Get(key weburl.URL, meta httpcache.Meta) (*httpcache.Object, error)
	// Use notes a hit on the version that was received at that time, and fails if that is gone.
	Use(key weburl.URL, received httpcache.Timestamp) (firstUse, ok bool)
	Remove(key weburl.URL)
}

// Config is what can change while a cache answers.
type Config struct {
	Harmless *cookies.List
	Once     httpcache.ServeOnce
	SiteOnce weburl.ByDomain[httpcache.ServeOnce]
	Denied   func(weburl.URL) bool // Denied may be nil.
	DryRun   bool                  // Every request is a miss, except doctor's probe.
	Hooks
}

// Cache answers requests from a store. It is safe for concurrent use if the store is.
type Cache struct {
	CookieRule *CookieRule
	Copies     *Copies
	Arrivals   *Arrivals
	// CatchUp, if set, returns once every log line that has arrived has been given to Observe, or false if that takes long.
	// Set it before any request.
	CatchUp func() bool

	store Store
	now   func() time.Time
	used  func(weburl.URL)
	cfg   atomic.Pointer[Config]

	refusals refusals
	inFlight *semaphore.Weighted
	waiting  atomic.Int32 // waiting counts the requests that are in Await.
	hot      hotObjects

	hits, firstUses, bytes, stale, fallbacks, joins atomic.Uint64
	misses                                          reason.Tally
}

// New returns a cache that needs Configure. It calls used, which must not block, at each hit.
func New(store Store, now func() time.Time, used func(weburl.URL)) *Cache {
	return &Cache{
		CookieRule: newCookieRule(nil), Copies: newCopies(), Arrivals: &Arrivals{byURL: map[weburl.URL][]*Arrival{}},
		store: store, now: now, used: used,
		refusals: newRefusals(), inFlight: semaphore.NewWeighted(maxInFlight),
		hot: hotObjects{objects: container.NewLRU[weburl.URL, *httpcache.Object](hotBytes)},
	}
}

// Configure applies to the requests that follow.
func (c *Cache) Configure(cfg Config) {
	c.CookieRule.SetHarmless(cfg.Harmless)
	c.cfg.Store(&cfg)
}

// Stats counts answers.
type Stats struct {
	Hits      uint64        `json:"hits"`
	FirstUses uint64        `json:"first_uses"` // FirstUses counts the first hits on each object.
	Bytes     uint64        `json:"bytes"`
	Misses    reason.Counts `json:"misses"`
	Stale     uint64        `json:"stale"`
	Fallbacks uint64        `json:"leads"` // Media prefixes are the only kind.
	Joins     uint64        `json:"joins"` // Joins counts the requests that waited for a prefetch that was under way.
}

// Stats returns the counts so far.
func (c *Cache) Stats() Stats {
	return Stats{c.hits.Load(), c.firstUses.Load(), c.bytes.Load(), c.misses.Counts(), c.stale.Load(), c.fallbacks.Load(), c.joins.Load()}
}

// Level returns the setting of --serve-once for a URL.
func (c *Cache) Level(u weburl.URL) httpcache.ServeOnce {
	cfg := c.cfg.Load()
	return cfg.SiteOnce.For(u, cfg.Once)
}

// Held returns what the store has under a key, fresh or not.
func (c *Cache) Held(key weburl.URL) (httpcache.Meta, bool) {
	entry, ok := c.store.Peek(key)
	return entry.Meta, ok
}

// Remove removes what the store has under a key.
func (c *Cache) Remove(key weburl.URL) { c.store.Remove(key) }

// Access returns what a request's cookies and credentials allow it to be given.
func (c *Cache) Access(r httpcache.Request) httpcache.Access {
	cfg := c.cfg.Load()
	r.Offline = cfg.offline()
	return c.CookieRule.Access(r, c.now()).Under(cfg.SiteOnce.For(r.URL, cfg.Once))
}

// Passed notes a request that goes on to the origin, so that its log line can be matched to its cookies.
//
// A form counts from now on. Its line comes only when its response has ended, and a browser follows a redirect sooner.
func (c *Cache) Passed(r httpcache.Request) {
	if !r.Unsafe() {
		c.CookieRule.Passed(r, c.now())
	} else if r.Method != http.MethodPost || httpcache.KindOf(r.Header).Navigation() {
		c.Copies.FormSubmitted(r.Client, r.URL.Site(), c.now())
	}
}

// FeedLost discards the evidence and the copies that a lost log line could have invalidated.
func (c *Cache) FeedLost() {
	now := c.now()
	c.CookieRule.FeedLost(now)
	c.Copies.WithholdAll(now)
}

// Observe records a log line, and returns the access that its request had before the line was seen.
func (c *Cache) Observe(r *accesslog.Record, late bool) httpcache.Access {
	now := c.now()
	access := c.CookieRule.LoggedAccess(r, now)
	c.CookieRule.Observe(r, late, now)
	switch {
	case r.URL == "" || r.Own() || r.Denied():
	case r.Unsafe() && (r.Navigation() || r.Status/100 == 3 || r.Method != http.MethodPost || r.Status == http.StatusCreated):
		c.Copies.FormSubmitted(r.Client, r.URL.Site(), now)
	case r.Unsafe() && r.Status/100 != 4: // A gateway's error may come after the change was made.
		c.Copies.ScriptPosted(r.Client, r.URL.Site(), now)
	case r.Method == http.MethodGet && !r.CatalystHit():
		c.Copies.Revoke(r.URL, r.Client)
		c.refusals.observe(r, now)
	}
	return access
}
