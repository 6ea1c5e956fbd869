package media

import (
	"net/http"
	"sync"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
)

const (
	maxChecks = 20_000
	// A pin must end, since a browser can come by a newer version without asking us.
	checkLasts = time.Hour
)

type versionCheck struct {
	condition string
	until     httpcache.Timestamp
}

// VersionChecks holds each player to the version of the lead that it was given. Left
// alone, Chromium joins a lead to whatever the origin sends for the rest.
//
// It is safe for concurrent use.
type VersionChecks struct {
	mu    sync.Mutex
	table container.HashedLRU[string, versionCheck]
}

// NewVersionChecks returns an empty set.
func NewVersionChecks() *VersionChecks {
	return &VersionChecks{table: container.NewHashedLRU[string, versionCheck](maxChecks)}
}

func playerKey(r httpcache.Request) string { return r.Client.String() + " " + string(r.URL) }

// Served notes that r is answered by a lead with these fields.
func (p *VersionChecks) Served(r httpcache.Request, lead http.Header, now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	*p.table.Ensure(playerKey(r)) = versionCheck{condition(lead), httpcache.At(now).Add(checkLasts)}
}

// Condition takes a request that goes on to the origin. If it is for the rest of
// a lead, it returns the field that makes the origin refuse it for another version.
func (p *VersionChecks) Condition(r httpcache.Request, now time.Time) (field string) {
	if !isPlayer(r.Header.Get("Sec-Fetch-Dest")) || len(r.Header["If-Match"])+len(r.Header["If-Unmodified-Since"]) > 0 {
		return ""
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !httpcache.Seeks(r.Header) { // it starts afresh
		p.table.Remove(playerKey(r))
	} else if held := p.table.Get(playerKey(r)); held != nil && httpcache.At(now) < held.until {
		return held.condition
	}
	return ""
}
