package predict

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

const (
	// VisitGap is the pause that ends a visit.
	VisitGap  = 30 * time.Minute
	maxPlaces = 24
	placeCost = 450
)

type clientKey struct {
	client netip.Addr
	agent  id
}

// trail holds a client's latest page views. Tabs and NAT mix several visits in one trail, and the
// Referer separates them.
type trail struct {
	client, group id
	places        []*Place
	active        time.Time
	refers        bool      // The client's browser sends Referer.
	robotUntil    time.Time // The client asked for robots.txt, and counts as a crawler until then.
}

// Place is a page view, with what led to it.
type Place struct {
	url           weburl.URL
	site          id
	path          [MaxPrefix]id // The path is this page, then those before it, then zeros past the visit's start.
	client, group id
	at            time.Time
	visit         *Place // This points to the visit's first place, and is nil in that place itself.
	seen          []id   // These are the visit's earlier pages.
	offered       sketch // These are the page's links, once it has been ranked.
	passed        sketch // These are the links of the previous page.
}

// sketch is a Bloom filter with one hash, so it can give false positives.
type sketch [16]uint64

func (s *sketch) add(x id)      { s[x>>6&15] |= 1 << (x & 63) }
func (s *sketch) has(x id) bool { return s[x>>6&15]&(1<<(x&63)) != 0 }

// Nowhere returns the place of an unknown client that has just arrived at u.
func Nowhere(u weburl.URL, now time.Time) *Place {
	return &Place{url: u, site: idOf(u.Site()), path: [MaxPrefix]id{idOf(u)}, at: now}
}

// trail returns a client's trail, and drops the trails that have been idle for longer than VisitGap.
func (h *History) trail(client netip.Addr, agent string, now time.Time) (clientKey, *trail) {
	for key, t, ok := h.trails.Oldest(); ok && now.Sub(t.active) > VisitGap; key, t, ok = h.trails.Oldest() {
		h.trails.Remove(key)
	}
	key := clientKey{client, idOf(agent)}
	t, ok := h.trails.Get(key)
	if !ok {
		t = &trail{client: h.clientID(client), group: h.groupID(client)}
	}
	t.active = now
	return key, t
}

// Foresee returns the place that a view would have, and learns nothing. The client will see how that place ranks, so it
// has no profile, which would be that of everyone at the address.
func (h *History) Foresee(v View) *Place {
	t := trail{group: h.groupID(v.Client)}
	if known, ok := h.trails.Peek(clientKey{v.Client, idOf(v.Agent)}); ok && v.At.Sub(known.active) <= VisitGap {
		t.places, t.refers = slices.Clone(known.places), known.refers
	}
	return t.arrive(v.URL, t.origin(v.Referer, v.URL, v.At), v.At)
}

// Robot records that a client has asked for robots.txt, which no browser does.
func (h *History) Robot(client netip.Addr, agent string, now time.Time) {
	if h.cfg.Except.Has(client) {
		return
	}
	key, t := h.trail(client, agent, now)
	t.robotUntil = now.Add(VisitGap)
	h.trails.PutCost(key, t, t.cost())
}

func (t *trail) cost() int {
	cost := placeCost
	for _, p := range t.places {
		cost += placeCost + len(p.url) + 8*cap(p.seen)
	}
	return cost
}

// Crawler reports whether a User-Agent looks like a crawler's.
func Crawler(agent string) bool {
	agent = strings.ToLower(agent)
	for _, word := range [...]string{"bot", "crawl", "spider", "slurp", "wget", "scrapy", "httrack", "heritrix", "nutch", "archiver", "linkcheck"} {
		if strings.Contains(agent, word) {
			return true
		}
	}
	return false
}

// origin returns the place from which a view came, or nil.
func (t *trail) origin(referer string, to weburl.URL, now time.Time) *Place {
	if referer == "" {
		if t.refers || len(t.places) == 0 { // The user typed the address or used a bookmark.
			return nil
		}
		return t.places[len(t.places)-1]
	}
	from, ok := weburl.Key(referer)
	t.refers = true
	if !ok {
		return nil
	}
	// Across origins a browser sends the origin alone.
	originOnly := from.Target() == "/" && from.Origin() != to.Origin()
	for _, p := range slices.Backward(t.places) {
		if p.url == from || originOnly && p.url.Origin() == from.Origin() {
			return p
		}
	}
	if originOnly {
		return nil
	}
	// The referring page came from the browser's own cache, or was opened long ago.
	p := Nowhere(from, now)
	p.client, p.group = t.client, t.group
	return p
}

// arrive adds a view to the trail.
func (t *trail) arrive(u weburl.URL, from *Place, now time.Time) *Place {
	p := Nowhere(u, now)
	p.client, p.group = t.client, t.group
	if from != nil {
		copy(p.path[1:], from.path[:])
		p.passed, p.visit = from.offered, from.first()
		for _, earlier := range t.places {
			if earlier.first() == p.visit {
				p.seen = append(p.seen, earlier.path[0])
			}
		}
	}
	t.places = append(t.places, p)
	if len(t.places) > maxPlaces {
		t.places = slices.Delete(t.places, 0, 1)
	}
	return p
}

func (p *Place) first() *Place {
	if p.visit != nil {
		return p.visit
	}
	return p
}
