// Package lookup decides which stored object, if any, answers a request. The
// daemon and the replay both use it. It does no I/O and is told the time.
package lookup

import (
	"cmp"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"

	"github.com/catalyst/catalyst/internal/keep/index"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// Index is what memory knows of the stored objects.
type Index interface {
	// Peek returns the entry under a key, fresh or not.
	Peek(key weburl.URL) (index.Entry, bool)
	// Use notes a hit on the version that was received then, and fails if that is gone.
	Use(key weburl.URL, received httpcache.Timestamp) (firstUse, ok bool)
	Remove(key weburl.URL)
}

// Cache joins the index to what is known of readers. It is safe for concurrent use if its index is.
type Cache struct {
	CookieRule *CookieRule
	Copies     *Copies

	index    Index
	once     atomic.Uint32
	refusals refusals
}

// New returns a cache that knows no reader yet.
func New(objects Index, harmless *cookies.List, once httpcache.ServeOnce) *Cache {
	c := &Cache{CookieRule: NewCookieRule(harmless), Copies: newCopies(), index: objects, refusals: newRefusals()}
	c.Configure(harmless, once)
	return c
}

// Configure applies to the requests that follow.
func (c *Cache) Configure(harmless *cookies.List, once httpcache.ServeOnce) {
	c.CookieRule.SetHarmless(harmless)
	c.once.Store(uint32(once))
}

// Level returns the setting of --serve-once.
func (c *Cache) Level() httpcache.ServeOnce { return httpcache.ServeOnce(c.once.Load()) }

// Hit is an object that may answer a request.
type Hit struct {
	Key weburl.URL
	index.Entry
}

// Find returns the client's own copy or the shared object, or why neither may answer r.
func (c *Cache) Find(r httpcache.Request, now time.Time) (Hit, reason.Reason) {
	return c.find(r, func() httpcache.Access { return c.CookieRule.Access(r, now) }, now)
}

// FindAs is Find for a request whose cookies are known only by what they allow, as in a log.
func (c *Cache) FindAs(r httpcache.Request, access httpcache.Access, now time.Time) (Hit, reason.Reason) {
	return c.find(r, func() httpcache.Access { return access }, now)
}

func (c *Cache) find(r httpcache.Request, access func() httpcache.Access, now time.Time) (Hit, reason.Reason) {
	key, why := c.Copies.Find(r)
	if why != reason.None {
		key = r.URL
	}
	entry, held := c.index.Peek(key)
	switch {
	case !held:
		return Hit{}, cmp.Or(why, reason.Absent)
	case entry.Is(httpcache.Page) && c.justChanged(entry, r, now):
		why = reason.Invalidated
	case entry.DependsOnClient():
		why = entry.Check(r, access().Under(c.Level()), now)
	default: // most hits are on resources, which need no look at the cookies
		why = entry.Check(r, httpcache.OtherCookies, now)
	}
	return Hit{key, entry}, why
}

// justChanged reports whether a page may be the one that the client's form has just changed and redirected
// to. Squid drops its own copy of that Location (RFC 9111, 4.4), but the feed does not name it.
func (c *Cache) justChanged(page index.Entry, r httpcache.Request, now time.Time) bool {
	const redirectTime = 10 * time.Second
	submitted := c.Copies.LastForm(r.Client, r.URL)
	return now.Sub(submitted) < redirectTime && page.Received < httpcache.At(submitted)
}

// FeedLost forgets what a line that was lost could have made untrue.
func (c *Cache) FeedLost(now time.Time) {
	c.CookieRule.FeedLost(now)
	c.Copies.FeedLost(now)
}

// Claim takes a hit for r. It fails if the object was invalidated since Find, or its one use is taken.
func (c *Cache) Claim(hit Hit, r httpcache.Request) (firstUse, ok bool) {
	if hit.Is(httpcache.Once) {
		last, mine := c.Copies.Claim(r.URL, r.Client, hit.Key)
		if !mine {
			return false, false
		}
		if last {
			defer c.index.Remove(hit.Key)
		}
	}
	return c.index.Use(hit.Key, hit.Received)
}

// Observe takes a line of the feed, and returns the access that its request had.
func (c *Cache) Observe(r *accesslog.Record, late bool, now time.Time) httpcache.Access {
	access := c.CookieRule.LoggedAccess(r, now)
	c.CookieRule.Observe(r, late, now)
	switch {
	case r.URL == "" || r.Own() || r.Denied():
	case r.Unsafe() && (r.Navigation() || r.Status/100 == 3 || r.Method != http.MethodPost || r.Status == http.StatusCreated):
		// Any other POST by a script cannot be told from a beacon.
		c.Copies.FormSubmitted(r.Client, r.URL.Site(), now)
	case r.Method == http.MethodGet && !r.CatalystHit():
		c.Copies.Revoke(r.URL, r.Client)
		c.refusals.observe(r, now)
	}
	return access
}
