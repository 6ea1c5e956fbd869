// Package trust knows, from the log, which clients a host treats like anyone
// else. Only they may be given an anonymous page when they send cookies.
package trust

import (
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/catalyst/catalyst/internal/accesslog"
	"github.com/catalyst/catalyst/internal/httpcache"
	"github.com/catalyst/catalyst/internal/lru"
	"github.com/catalyst/catalyst/internal/weburl"
)

const (
	proofLasts = 30 * time.Minute
	tableSize  = 200_000
)

// pair leaves out scheme and port, as cookies do.
type pair struct {
	client netip.Addr
	host   string
}

// Table is safe for concurrent use.
type Table struct {
	mu     sync.Mutex
	proofs *lru.Table[pair, httpcache.Stamp] // when each ends; zero for evidence against
}

// New returns a table that trusts nobody.
func New() *Table { return &Table{proofs: lru.New[pair, httpcache.Stamp](tableSize)} }

// Anonymous reports whether u's host last sent the client a page that was for everyone.
func (t *Table) Anonymous(client netip.Addr, u weburl.URL, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	until, _ := t.proofs.Get(pair{client, u.Hostname()})
	return httpcache.At(now) < until
}

// Observe takes the evidence of a log line. One that is late can count only
// against, since lines after it may have been lost.
func (t *Table) Observe(r *accesslog.Record, late bool) {
	if r.URL == "" || !r.Client.IsValid() || r.Own() || r.Denied() || r.Error != "" {
		return
	}
	redirect := r.Status/100 == 3 && r.Status != http.StatusNotModified
	page := r.Method == http.MethodGet && r.Page() && !redirect
	// A cookie set by a redirect is how single sign-on ends.
	against := r.Unsafe() || r.Authorization || r.SetCookie && (page || redirect) || page && !httpcache.FreshForAll(r.Header(), r.Time)
	if !against && (!page || late || r.Status >= http.StatusBadRequest) {
		return
	}
	key := pair{r.Client, strings.Clone(r.URL.Hostname())}
	t.mu.Lock()
	defer t.mu.Unlock()
	until, known := t.proofs.Get(key)
	switch {
	case against:
		t.proofs.Put(key, 0)
	case known && until == 0 && (r.SquidHit() || r.CatalystHit()):
		// The host did not see this request, so it says nothing new.
	default:
		t.proofs.Put(key, httpcache.At(r.Time).Add(proofLasts))
	}
}

// Clear withdraws every proof.
func (t *Table) Clear() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.proofs.Clear()
}
