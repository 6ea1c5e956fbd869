package speculate

import (
	"crypto/rand"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/offer"
)

const (
	pageBytes   = 64 << 20
	ticketBytes = 16 << 20
	recentBytes = 8 << 20
	perEntry    = 200
	awaitedFor  = time.Minute // By then the page's line of the feed is lost.
	// maxRecent is how many of a client's latest pages on an origin are tried for a prefetch whose Referer names none.
	maxRecent = 8
)

// openPage is the state of the rules for a page that one client has opened.
type openPage struct {
	choice  *Choice       // choice is nil until the first is made. An older one holds until the next is, for any other tab.
	decided chan struct{} // decided is closed once the choice is made, and nil while none is awaited.
	since   time.Time     // The choice was made, or first awaited, at this time.
}

// ticket stands for one response's rules. Its random name keeps URLs out of the field, and others from asking.
type ticket struct {
	offer.Key
	prefetch bool // The response is to a prefetch that has not been used yet.
}

// visits is safe for concurrent use. Its lock is never held while the engine is called.
type visits struct {
	mu      sync.Mutex
	pages   *container.LRU[offer.Key, *openPage]
	recent  *container.LRU[offer.Key, []weburl.URL] // recent has each client's latest pages on each origin, the newest first.
	tickets *container.LRU[string, ticket]
	offers  offer.Table // offers has the prefetches that were let through.
}

func newVisits() *visits {
	return &visits{
		pages: container.NewLRU[offer.Key, *openPage](pageBytes), recent: container.NewLRU[offer.Key, []weburl.URL](recentBytes),
		tickets: container.NewLRU[string, ticket](ticketBytes), offers: offer.NewTable(),
	}
}

func originKey(k offer.Key) offer.Key {
	return offer.Key{Client: k.Client, URL: weburl.URL(k.URL.Origin())}
}

// update must be called with the lock held.
func (vs *visits) update(k offer.Key, now time.Time, change func(*openPage)) {
	p, known := vs.pages.Get(k)
	if !known {
		p = &openPage{}
	}
	change(p)
	p.since = now
	cost := perEntry + len(k.URL)
	if p.choice != nil {
		cost += perEntry + p.choice.size()
	}
	vs.pages.PutCost(k, p, cost)
}

func (p *openPage) await() {
	if p.decided == nil {
		p.decided = make(chan struct{})
	}
}

// issue returns the name of a new ticket.
func (vs *visits) issue(k offer.Key, prefetch bool, now time.Time) string {
	name := rand.Text()
	vs.mu.Lock()
	defer vs.mu.Unlock()
	vs.tickets.PutCost(name, ticket{k, prefetch}, perEntry+len(k.URL))
	if !prefetch {
		vs.update(k, now, (*openPage).await)
		if o := vs.offers.Find(k, now); o != nil {
			o.Fetched, o.Clicked = nil, false // The browser has asked for the page after all.
		}
	}
	return name
}

// redeem looks up a ticket. If asking for it shows a click on a finished prefetch, used is that prefetch.
func (vs *visits) redeem(name string, client netip.Addr, now time.Time) (k offer.Key, used *offer.Offer, ok bool) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	t, ok := vs.tickets.Peek(name)
	if !ok || t.Client != client {
		return offer.Key{}, nil, false
	}
	if o := vs.offers.Find(t.Key, now); t.prefetch && o != nil {
		vs.tickets.PutCost(name, ticket{Key: t.Key}, perEntry+len(t.URL))
		vs.update(t.Key, now, (*openPage).await)
		if o.Clicked = o.Fetched == nil; !o.Clicked {
			used, o.Fetched = new(*o), nil
		}
	}
	return t.Key, used, true
}

// chosen is a page that a client has open, with its choice.
type chosen struct {
	page weburl.URL
	*Choice
}

// choicesFor returns the choices that a client's request for a URL could come from. That of the page in the Referer
// decides alone, if there is one. Many sites send no Referer or only their origin, and then any recent page may have the link.
func (vs *visits) choicesFor(k offer.Key, referer weburl.URL, now time.Time) (all []chosen) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	add := func(page weburl.URL) {
		if p, ok := vs.pages.Peek(offer.Key{Client: k.Client, URL: page}); ok && p.choice != nil && now.Sub(p.since) < offer.Lasts {
			all = append(all, chosen{page, p.choice})
		}
	}
	if referer != "" && referer.Origin() == k.URL.Origin() && referer.Target() != "/" {
		add(referer)
	}
	if len(all) == 0 {
		recent, _ := vs.recent.Peek(originKey(k))
		for _, page := range recent {
			add(page)
		}
	}
	return all
}

// admit notes a prefetch that is let through.
func (vs *visits) admit(k offer.Key, from chosen, now time.Time) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	vs.offers.Put(k, from.page, slices.Contains(from.atOnce, k.URL), now)
}

// recordPrefetch returns nil if the line is not that of a prefetch which was let through.
func (vs *visits) recordPrefetch(r *accesslog.Record, now time.Time) *offer.Offer {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	o := vs.offers.Find(offer.Key{Client: r.Client, URL: r.URL}, now)
	if o == nil {
		return nil
	}
	o.Fetched = new(*r)
	made := *o
	if o.Clicked || r.Status >= http.StatusBadRequest {
		o.Fetched, o.Clicked = nil, false
	}
	return &made
}

// decide notes the choice for a page, and wakes those who wait for it.
func (vs *visits) decide(page offer.Key, c *Choice, now time.Time) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	vs.update(page, now, func(p *openPage) {
		if p.choice = c; p.decided != nil {
			close(p.decided)
			p.decided = nil
		}
	})
	older, _ := vs.recent.Peek(originKey(page))
	recent, cost := []weburl.URL{page.URL}, perEntry+len(page.URL)
	for _, u := range older {
		if u != page.URL && len(recent) < maxRecent {
			recent, cost = append(recent, u), cost+len(u)
		}
	}
	vs.recent.PutCost(originKey(page), recent, cost)
}

// choice returns the choice for a page, or else a channel that is closed once there is one. Both are nil if none will come.
func (vs *visits) choice(page offer.Key, now time.Time) (*Choice, <-chan struct{}) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	switch p, known := vs.pages.Peek(page); {
	case known && p.decided != nil && now.Sub(p.since) < awaitedFor:
		return nil, p.decided
	case known && p.decided == nil && now.Sub(p.since) < offer.Lasts:
		return p.choice, nil
	default:
		return nil, nil
	}
}

func (vs *visits) forget(match func(offer.Key) bool) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	vs.pages.RemoveFunc(func(k offer.Key, _ *openPage) bool { return match(k) })
	vs.recent.RemoveFunc(func(k offer.Key, pages []weburl.URL) bool { return match(offer.Key{Client: k.Client, URL: pages[0]}) })
	vs.tickets.RemoveFunc(func(_ string, t ticket) bool { return match(t.Key) })
	vs.offers.Forget(match)
}
