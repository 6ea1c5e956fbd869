package speculate

import (
	"crypto/rand"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	visitBytes   = 32 << 20
	ticketBytes  = 16 << 20
	perTicket    = 200
	maxWithdrawn = 50_000
	remembered   = 30 * time.Minute
	awaitedFor   = time.Minute // By then the page's line of the feed is lost.
)

type key struct {
	client netip.Addr
	url    weburl.URL
}

func keyOf(client netip.Addr, u weburl.URL) key {
	return key{client, weburl.URL(strings.Clone(string(u)))}
}

// visit is the state of the offer and the rules for one client and URL. The URL may be a link that the client was offered, a
// page that it has opened, or both.
type visit struct {
	offeredOn weburl.URL
	offeredAt time.Time
	atOnce    bool
	fetched   *accesslog.Record // fetched is the browser's prefetch, until it is used.
	clicked   bool              // The user clicked before that prefetch had ended.

	choice  Choice
	decided chan struct{} // decided is closed once the choice is made, and nil while none is awaited.
	since   time.Time     // The choice was made, or first awaited, at this time.
}

// ticket stands for one response's rules. Its random name keeps URLs out of the field, and others from asking.
type ticket struct {
	key
	prefetch bool // The response is to a prefetch that has not been used yet.
}

// visits is safe for concurrent use. Its lock is never held while the engine is called.
type visits struct {
	mu      sync.Mutex
	byKey   *container.LRU[key, *visit]
	tickets *container.LRU[string, ticket]
	// Offers of these URLs from before that time are void.
	withdrawn container.HashedLRU[weburl.URL, time.Time]
	// workers has the time at which each origin was last seen to have a service worker.
	workers container.HashedLRU[string, time.Time]
}

func newVisits() *visits {
	return &visits{
		byKey: container.NewLRU[key, *visit](visitBytes), tickets: container.NewLRU[string, ticket](ticketBytes),
		withdrawn: container.NewHashedLRU[weburl.URL, time.Time](maxWithdrawn), workers: container.NewHashedLRU[string, time.Time](maxHosts),
	}
}

// update must be called with the lock held.
func (vs *visits) update(k key, change func(*visit)) {
	const perVisit, perLink, perRecord = 300, 100, 2000
	v, known := vs.byKey.Get(k)
	if !known {
		v = &visit{}
	}
	change(v)
	cost := perVisit + len(k.url) + perLink*(len(v.choice.AtOnce)+len(v.choice.OnHover))
	if v.fetched != nil {
		cost += perRecord
	}
	vs.byKey.PutCost(k, v, cost)
}

func (v *visit) await(now time.Time) {
	v.choice, v.since = Choice{}, now
	if v.decided == nil {
		v.decided = make(chan struct{})
	}
}

func (v *visit) offered(now time.Time) bool {
	return v.offeredOn != "" && now.Sub(v.offeredAt) < remembered
}

// issue returns the name of a new ticket.
func (vs *visits) issue(k key, prefetch bool, now time.Time) string {
	name := rand.Text()
	vs.mu.Lock()
	defer vs.mu.Unlock()
	vs.tickets.PutCost(name, ticket{k, prefetch}, perTicket+len(k.url))
	if !prefetch {
		vs.update(k, func(v *visit) {
			v.fetched, v.clicked = nil, false // The browser has asked for the page after all.
			v.await(now)
		})
	}
	return name
}

// redeem looks up a ticket. If asking for it shows a click on a finished prefetch, used is that prefetch.
func (vs *visits) redeem(name string, client netip.Addr, now time.Time) (k key, used *prefetch, ok bool) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	t, ok := vs.tickets.Peek(name)
	if !ok || t.client != client {
		return key{}, nil, false
	}
	if t.prefetch {
		vs.tickets.PutCost(name, ticket{key: t.key}, perTicket+len(t.url))
		vs.update(t.key, func(v *visit) {
			v.await(now)
			v.clicked = v.fetched == nil
			if v.fetched != nil {
				used, v.fetched = &prefetch{v.fetched, v.offeredOn, v.atOnce}, nil
			}
		})
	}
	return t.key, used, true
}

// prefetch is a browser's fetch of a link that it was offered.
type prefetch struct {
	line   *accesslog.Record
	from   weburl.URL
	atOnce bool
}

// recordPrefetch returns nil if the line is not about an offer. It reports whether the user has already clicked.
func (vs *visits) recordPrefetch(r *accesslog.Record, now time.Time) (p *prefetch, clicked bool) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	if v, known := vs.byKey.Peek(key{r.Client, r.URL}); !known || !v.offered(now) {
		return nil, false
	}
	vs.update(keyOf(r.Client, r.URL), func(v *visit) {
		p, clicked = &prefetch{new(*r), v.offeredOn, v.atOnce}, v.clicked
		v.clicked = false
		if !clicked && r.Status < http.StatusBadRequest {
			v.fetched = p.line
		}
	})
	return p, clicked
}

func (vs *visits) isOffered(k key, now time.Time) bool {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	v, known := vs.byKey.Peek(k)
	withdrawn := vs.withdrawn.Get(k.url)
	return known && v.offered(now) && (withdrawn == nil || withdrawn.Before(v.offeredAt))
}

func (vs *visits) withdraw(u weburl.URL, now time.Time) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	*vs.withdrawn.Ensure(u) = now
}

// noteWorker records that an origin has a service worker. A prefetch goes through that, and the worker may send it on without
// its tag. Nothing could then keep it from following a redirect with the user's cookies, so such an origin gets no rules.
func (vs *visits) noteWorker(u weburl.URL, now time.Time) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	*vs.workers.Ensure(u.Origin()) = now
}

func (vs *visits) hasWorker(u weburl.URL, now time.Time) bool {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	seen := vs.workers.Get(u.Origin())
	return seen != nil && now.Sub(*seen) < evidenceLasts
}

// decide notes the choice for a page, and wakes those who wait for it.
func (vs *visits) decide(page key, c Choice, now time.Time) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	for i, u := range slices.Concat(c.AtOnce, c.OnHover) {
		vs.update(key{page.client, u}, func(v *visit) { v.offeredOn, v.offeredAt, v.atOnce = page.url, now, i < len(c.AtOnce) })
	}
	vs.update(page, func(v *visit) {
		v.choice, v.since = c, now
		if v.decided != nil {
			close(v.decided)
			v.decided = nil
		}
	})
}

// choice returns the choice for a page, or else a channel that is closed once there is one.
func (vs *visits) choice(page key, now time.Time) (Choice, <-chan struct{}) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	if v, known := vs.byKey.Peek(page); known && (now.Sub(v.since) < awaitedFor || v.decided == nil && now.Sub(v.since) < remembered) {
		return v.choice, v.decided
	}
	return Choice{}, nil
}

func (vs *visits) forget(match func(key) bool) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	for k := range vs.byKey.All() {
		if match(k) {
			vs.byKey.Remove(k)
		}
	}
	for name, t := range vs.tickets.All() {
		if match(t.key) {
			vs.tickets.Remove(name)
		}
	}
}
