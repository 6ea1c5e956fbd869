package engine

import (
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/views"
)

const (
	// SquidHitMargin is how long a copy must stay fresh for Squid to answer ICP with HIT.
	SquidHitMargin    = 30 * time.Second
	squidRefusalLasts = 10 * time.Minute
	maxSquidCopies    = 400_000
)

type squidCopy struct {
	expires    httpcache.Timestamp
	confirmed  httpcache.Timestamp // Squid need not be asked again before this.
	unvaried   bool                // unvaried says that the copy has no Vary, so that an ICP HIT for it means that it is fresh.
	prefetched bool                // We had Squid fetch it, and nobody has used it yet.
	notKept    bool                // Squid has lacked it while it was fresh, perhaps for its size.
}

// squidView is what the engine believes one Squid's cache to hold.
//
// Squid takes a stale copy of its own to the origin and asks no sibling, so a
// prefetch into the store would never be used. Such an object is fetched
// through Squid instead, which renews the copy, often by a 304.
type squidView struct {
	copies       container.HashedLRU[weburl.URL, squidCopy]
	refusesUntil httpcache.Timestamp // refusesUntil is set when Squid's http_access refuses a fetch of ours.
	hidesReloads bool                // hidesReloads says that Squid does not send httpcache.AddedMaxAge.
}

func (e *Engine) squid(n int) *squidView {
	for len(e.squids) <= n {
		e.squids = append(e.squids, &squidView{copies: container.NewHashedLRU[weburl.URL, squidCopy](maxSquidCopies)})
	}
	return e.squids[n]
}

// observe notes what Squid has fetched for a user, and reports a first hit on what we had it fetch.
func (v *squidView) observe(r views.Request) (usedPrefetch bool) {
	v.hidesReloads = r.OldFeed
	switch {
	case r.SquidHit():
		if c := v.copies.Get(r.URL); c != nil {
			usedPrefetch, c.prefetched, c.notKept = c.prefetched, false, false
		}
	case r.URL.Secure(): // ICAP is asked before Squid's cache, so a stale copy hides nothing.
	case r.CatalystHit():
		v.copies.Remove(r.URL)
	case r.Method == http.MethodGet && r.Status == http.StatusOK && !r.Authorization:
		// Squid will give a renewed page to anyone, so only one that the origin calls shared qualifies.
		meta := r.InSquid
		if meta.Fresh(r.Time) && !r.SetsOtherCookie() && (meta.Is(httpcache.Explicit) || !meta.Is(httpcache.Page)) {
			c := v.copies.Ensure(r.URL)
			missedWhileFresh := r.BaseResult() == "TCP_MISS" && httpcache.At(r.Time) < c.expires
			*c = squidCopy{expires: meta.Expires, unvaried: r.Vary == "", notKept: c.notKept || missedWhileFresh}
		} else {
			v.copies.Remove(r.URL)
		}
	}
	return usedPrefetch
}

// holds reports whether Squid has lately said that it has a fresh copy.
func (v *squidView) holds(u weburl.URL, now time.Time) bool {
	c := v.copies.Get(u)
	return c != nil && httpcache.At(now) < c.confirmed
}

// expects reports whether Squid is likely to have a fresh copy for which an ICP HIT can be believed, and whether it has
// lately said so.
func (v *squidView) expects(u weburl.URL, now time.Time) (likely, sure bool) {
	c := v.copies.Get(u)
	if c == nil {
		return false, false
	}
	sure = httpcache.At(now) < c.confirmed
	return sure || c.unvaried && !c.notKept && httpcache.At(now).Add(SquidHitMargin) < c.expires, sure
}

// recordFresh notes that Squid has a fresh copy. Expires is zero if it is unknown.
func (v *squidView) recordFresh(u weburl.URL, expires httpcache.Timestamp, now time.Time) *squidCopy {
	c := v.copies.Ensure(u)
	c.notKept, c.confirmed = false, httpcache.At(now).Add(SquidHitMargin)
	if expires != 0 {
		c.expires, c.confirmed = expires, min(c.confirmed, expires)
	}
	return c
}

// recordMiss notes that Squid has no fresh copy.
func (v *squidView) recordMiss(u weburl.URL, now time.Time) {
	if c := v.copies.Get(u); c != nil && c.expires > httpcache.At(now).Add(SquidHitMargin) {
		c.notKept = true
	}
}

// mayHoldStale reports whether Squid may have a copy that only a fetch through it can replace.
func (v *squidView) mayHoldStale(u weburl.URL, now time.Time) bool {
	c := v.copies.Get(u)
	return c != nil && !c.notKept && !u.Secure() && httpcache.At(now) >= v.refusesUntil
}

// hitMeansFresh reports whether Squid's ICP HIT for u can be believed. For a response with
// Vary it comes from a marker, which lives for 28 hours whatever becomes of the copy.
func (v *squidView) hitMeansFresh(u weburl.URL) bool {
	c := v.copies.Get(u)
	return c != nil && c.unvaried
}
