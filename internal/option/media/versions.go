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
	// A version check must expire, since a browser can get a newer version without catalyst seeing it.
	checkLasts = time.Hour
)

type versionCheck struct {
	condition string
	until     httpcache.Timestamp
}

// VersionChecks holds each player to the version of the prefix that it was given. Left alone, Chromium joins
// a prefix to whatever the origin sends for the rest.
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

// Served notes that r was answered by a prefix with this header.
func (v *VersionChecks) Served(r httpcache.Request, header http.Header, now time.Time) {
	v.mu.Lock()
	defer v.mu.Unlock()
	*v.table.Ensure(playerKey(r)) = versionCheck{condition(header), httpcache.At(now).Add(checkLasts)}
}

// Condition returns the field to add to a request that goes on to the origin, or "". For the rest of a
// prefix, the field makes the origin refuse if its version has changed.
func (v *VersionChecks) Condition(r httpcache.Request, now time.Time) (field string) {
	if !isPlayer(r.Header.Get("Sec-Fetch-Dest")) || len(r.Header["If-Match"])+len(r.Header["If-Unmodified-Since"]) > 0 {
		return ""
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if !httpcache.Seeks(r.Header) { // The player is starting afresh.
		v.table.Remove(playerKey(r))
	} else if held := v.table.Get(playerKey(r)); held != nil && httpcache.At(now) < held.until {
		return held.condition
	}
	return ""
}
