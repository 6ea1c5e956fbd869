package engine

import (
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	// Squid says HIT only of what stays fresh this long.
	squidPromise = 30 * time.Second
	refusalLasts = 10 * time.Minute
	maxCopies    = 400_000
)

type squidCopy struct {
	expires   httpcache.Timestamp
	confirmed httpcache.Timestamp // until when Squid need not be asked again
	unvaried  bool                // it has no Vary, so an ICP HIT for it means that it is fresh
	warmed    bool                // by us, and not yet used
	unkept    bool                // Squid has lacked it while it was fresh, perhaps for its size
}

// squidView is what the engine believes Squid's cache to hold.
//
// Squid takes a stale copy of its own to the origin and asks no sibling, so a
// prefetch into the store would never be used. Such an object is fetched
// through Squid instead, which renews the copy, often by a 304.
type squidView struct {
	copies  container.HashedLRU[weburl.URL, squidCopy]
	refuses httpcache.Timestamp // until when Squid is taken to refuse our fetches
}

// observe notes what Squid has fetched for a user, and reports a first hit on what we had it fetch.
func (v *squidView) observe(r *accesslog.Record) (used bool) {
	switch {
	case r.SquidHit():
		if c := v.copies.Get(r.URL); c != nil {
			used, c.warmed, c.unkept = c.warmed, false, false
		}
	case r.URL.Secure(): // ICAP is asked before Squid's cache
	case r.CatalystHit():
		v.copies.Remove(r.URL)
	case r.Method == http.MethodGet && r.Status == http.StatusOK && !r.Authorization:
		// Squid will give a renewed page to anyone, so only one that the origin calls shared qualifies.
		if meta, why := r.Assess(httpcache.OnceOff); why == reason.None && (meta.Is(httpcache.Explicit) || !meta.Is(httpcache.Page)) {
			c := v.copies.Ensure(r.URL)
			*c = squidCopy{expires: meta.Expires, unvaried: r.Vary == "", unkept: c.unkept || r.BaseResult() == "TCP_MISS" && httpcache.At(r.Time) < c.expires}
		} else {
			v.copies.Remove(r.URL)
		}
	}
	return used
}

// squid returns the view of one of the Squids.
func (e *Engine) squid(n int) *squidView {
	for len(e.squids) <= n {
		e.squids = append(e.squids, &squidView{copies: container.NewHashedLRU[weburl.URL, squidCopy](maxCopies)})
	}
	return e.squids[n]
}

// holds reports whether Squid has lately said that it has a fresh copy.
func (v *squidView) holds(u weburl.URL, now time.Time) bool {
	c := v.copies.Get(u)
	return c != nil && httpcache.At(now) < c.confirmed
}

// found notes that Squid has a fresh copy, whose end is zero if unknown.
func (v *squidView) found(u weburl.URL, expires httpcache.Timestamp, now time.Time) *squidCopy {
	c := v.copies.Ensure(u)
	c.unkept = false
	if c.confirmed = httpcache.At(now).Add(squidPromise); expires != 0 {
		c.expires, c.confirmed = expires, min(c.confirmed, expires)
	}
	return c
}

// missed notes that Squid has no fresh copy, and reports whether it may have a stale one.
func (v *squidView) missed(u weburl.URL, now time.Time) (stale bool) {
	c := v.copies.Get(u)
	if c == nil {
		return false
	}
	c.unkept = c.unkept || c.expires > httpcache.At(now).Add(squidPromise)
	return v.shadows(u, now)
}

// shadows reports whether Squid may have a copy that only a fetch through it can replace.
func (v *squidView) shadows(u weburl.URL, now time.Time) bool {
	c := v.copies.Get(u)
	return c != nil && !c.unkept && !u.Secure() && httpcache.At(now) >= v.refuses
}

// hitMeansFresh reports whether Squid's ICP HIT for u can be believed. For a response with
// Vary it comes from a marker, which lives for 28 hours whatever becomes of the copy.
func (v *squidView) hitMeansFresh(u weburl.URL) bool {
	c := v.copies.Get(u)
	return c != nil && c.unvaried
}
