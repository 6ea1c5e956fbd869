package lookup

import (
	"net/http"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	maxRefusals = 50_000
	// One hit of Squid's on a response that states no freshness is taken to show its refresh_patterns for this long.
	keepsUnmarkedFor = time.Hour
)

// refusals keeps catalyst from making Squid worse than Squid alone.
//
// After a sibling's HIT and then its 504, Squid does not keep the origin's response. So ICP says MISS for a
// URL that was refused, and Squid caches it at the next request. That costs other clients their hits, so it
// ends if the feed shows that Squid could not have kept the response anyway.
type refusals struct {
	mu   *sync.RWMutex
	urls *container.LRU[uint64, refusal]
	// Until these times, Squid is taken to cache pages (true) and resources (false) that state no freshness.
	keepsUnmarked map[bool]time.Time
}

type refusal struct {
	until httpcache.Timestamp // The refused object expires at this time.
	miss  bool
}

func newRefusals() refusals {
	return refusals{mu: new(sync.RWMutex), urls: container.NewLRU[uint64, refusal](maxRefusals), keepsUnmarked: map[bool]time.Time{}}
}

// Refused notes that Squid was told HIT for r, and then got no response.
func (c *Cache) Refused(r httpcache.Request) {
	// Squid seldom caches a serve-once response, so ICP says MISS for one only after the feed shows that Squid could.
	note := refusal{until: httpcache.At(c.now()).Add(time.Minute)}
	if entry, held := c.store.Peek(r.URL); held {
		note = refusal{until: entry.Expires, miss: true}
	}
	c.refusals.mu.Lock()
	defer c.refusals.mu.Unlock()
	c.refusals.urls.Put(xxhash.Sum64String(string(r.URL)), note)
}

// leftToSquid reports whether ICP must say MISS for url, whatever is stored. It allocates nothing.
func (f refusals) leftToSquid(url []byte, now time.Time) bool {
	f.mu.RLock()
	defer f.mu.RUnlock()
	note, _ := f.urls.Peek(xxhash.Sum64(url))
	return note.miss && httpcache.At(now) < note.until
}

// observe updates the refusals from the log line of a GET that catalyst did not answer.
func (f refusals) observe(r *accesslog.Record, now time.Time) {
	if r.URL.Secure() { // A miss over ICAP does not stop Squid from caching.
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	id := xxhash.Sum64String(string(r.URL))
	note, refused := f.urls.Peek(id)
	switch {
	case r.SquidHit() && r.CacheControl == "" && r.Expires == "" && r.LastModified == "" && r.Status == http.StatusOK:
		f.keepsUnmarked[r.Page()] = now.Add(keepsUnmarkedFor)
	case refused && r.FromOrigin():
		note.miss = f.squidMayKeep(r, now)
		f.urls.Put(id, note)
	}
}

// squidMayKeep reports whether Squid could give a response again without asking the origin. Where the response states no
// lifetime, the admin's own refresh_pattern may allow more than the stock one.
func (f refusals) squidMayKeep(r *accesslog.Record, now time.Time) bool {
	meta, kept := r.AssessAsSquid()
	guessed := !meta.Is(httpcache.Explicit) && (r.LastModified != "" || now.Before(f.keepsUnmarked[r.Page()]))
	return kept && (meta.Fresh(r.Time) || guessed)
}
