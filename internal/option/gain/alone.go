package gain

import (
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
)

// surelyKept is a number of newer bytes that pushes an object out of no Squid, however small. A miss within it shows that
// the object was too large to keep.
const surelyKept = 4 << 20

// retention is what a Squid keeps, as far as its hits and misses have shown.
type retention struct {
	Size httpcache.Limit `json:"size"`
	// Depth is the bytes that Squid can take in after an object's last use, before it evicts that object.
	Depth httpcache.Limit `json:"depth"`
}

// keeps reports whether a Squid still has o after taking in so many newer bytes.
func (r *retention) keeps(o *object, newer int64) bool {
	return r.Size.Allows(int64(o.size)) && r.Depth.Allows(newer)
}

// squidCopy is a response that a Squid was given. It is coarse, since each of very many objects has two.
type squidCopy struct {
	expires uint32 // expires is in Unix seconds, and zero if there is no copy.
	usedAt  uint32 // Squid had taken in so many KiB by the copy's last use. It wraps after 4 TiB.
}

func (c *squidCopy) fresh(now time.Time) bool { return now.Unix() < int64(c.expires) }

func (c *squidCopy) expireAt(t httpcache.Timestamp) {
	c.expires = uint32(min(max(time.UnixMicro(int64(t)).Unix(), 0), math.MaxUint32))
}

// use notes a request for the copy. Squid evicts the least recently used, so a copy's age in bytes starts again here.
func (c *squidCopy) use(intake int64) { c.usedAt = uint32(intake >> 10) }

// depth returns the bytes that Squid has taken in since the last use.
func (c *squidCopy) depth(intake int64) int64 { return int64(uint32(intake>>10)-c.usedAt) << 10 }

func newSquidCopy(expires httpcache.Timestamp, intake int64) (c squidCopy) {
	c.expireAt(expires)
	c.use(intake)
	return c
}

// squidModel follows two caches. That of the real Squid shows what it keeps. That of Squid alone is also given
// catalyst's hits, and tells what would have happened without catalyst.
type squidModel struct {
	retention
	realIntake, aloneIntake int64 // These are the bytes that each cache has taken in.
}

func newSquidModel() squidModel {
	return squidModel{retention: retention{Size: httpcache.NewLimit(httpcache.StockLargest), Depth: httpcache.NewLimit(math.MaxInt64)}}
}

// outcome is how Squid alone would have answered a request.
type outcome uint8

const (
	missAlone outcome = iota
	revalidatedAlone
	hitAlone
)

// variantOf is equal for requests that one copy in Squid can answer.
func variantOf(r *request) uint32 {
	key := strconv.Itoa(r.Squid)
	if r.InSquid.Varies() {
		key += r.UserAgent + r.AcceptLanguage
		if r.Cookie {
			key += r.Client.String()
		}
	}
	return uint32(hash(key))
}

// holds reports whether Squid alone would still have its copy of o, fresh or not.
func (m *squidModel) holds(o *object) bool {
	return o.alone.expires != 0 && m.keeps(o, o.alone.depth(m.aloneIntake))
}

func (m *squidModel) holdsFresh(o *object, now time.Time) bool {
	return o != nil && o.alone.fresh(now) && m.holds(o)
}

// reallyHolds reports whether the real Squid should have a fresh copy.
func (m *squidModel) reallyHolds(o *object, now time.Time) bool {
	return o != nil && o.real.fresh(now) && m.keeps(o, o.real.depth(m.realIntake))
}

// observe takes a GET that was answered with 200 or 304.
func (m *squidModel) observe(r *request, o *object, now time.Time) outcome {
	if variant := variantOf(r); variant != o.variant {
		o.real, o.alone, o.variant = squidCopy{}, squidCopy{}, variant
	}
	squidHad := o.real.fresh(now)
	m.learn(r, o, squidHad)

	result := missAlone
	plainMiss := r.BaseResult() == "TCP_MISS" && !r.CatalystHit()
	wouldMissAnyway := !r.served() && (!plainMiss || squidHad) // The user reloaded, or Squid alone would have lost its copy too.
	switch {
	case r.SquidHit() && !r.used.exists():
		result = hitAlone
	case r.Revalidated():
		result = revalidatedAlone
	case wouldMissAnyway:
		result = missAlone
	case m.holdsFresh(o, now):
		result = hitAlone
	case r.served() && m.holds(o) && o.validator != 0 && o.validator == r.Validator():
		result = revalidatedAlone
	}
	m.store(r, o, result, now)
	return result
}

// learn takes a hit or a miss on what the real Squid was given. ICAP is asked before Squid's cache, so its hits show nothing.
func (m *squidModel) learn(r *request, o *object, squidHad bool) {
	depth := o.real.depth(m.realIntake)
	switch {
	case r.SquidHit():
		m.Size.Record(r.Size, true)
		if squidHad {
			m.Depth.Record(depth, true)
		}
	case !squidHad || r.ByICAP || r.BaseResult() != "TCP_MISS":
		// Only a plain miss on a copy that should be fresh shows that Squid has dropped it.
	case depth <= surelyKept:
		m.Size.Record(int64(o.size), false)
	case m.Size.Allows(int64(o.size)):
		m.Depth.Record(depth, false)
	}
}

// store updates the copy that each of the two caches has after a request.
func (m *squidModel) store(r *request, o *object, result outcome, now time.Time) {
	var expires httpcache.Timestamp
	o.validator = r.Validator()
	if r.InSquid.Fresh(r.Time) {
		expires = r.InSquid.Expires
	} else if o.validator != 0 { // A stale copy is still worth a 304.
		expires = httpcache.At(now)
	}
	whole := r.Status == http.StatusOK
	var intake int64
	if whole && expires != 0 && m.Size.Allows(r.Size) {
		intake = r.Size
	}
	if result == missAlone {
		m.aloneIntake += intake
	}
	refetched, firstSeen := result == revalidatedAlone || result == missAlone && whole, whole && o.alone.expires == 0
	if refetched || firstSeen {
		o.alone.expireAt(expires)
	}
	o.alone.use(m.aloneIntake)
	switch {
	case r.SquidHit():
		o.real.use(m.realIntake)
	case r.FromOrigin() && whole:
		m.realIntake += intake
		o.real = newSquidCopy(expires, m.realIntake)
	case !r.ByICAP:
		o.real = squidCopy{}
	}
}
