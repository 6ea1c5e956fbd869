package predict

import (
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/views"
)

const (
	maxPlaces = 24
	placeCost = 450
)

// trail holds a client's latest page views. Tabs and NAT mix several visits in one trail, so each view is joined to the
// place that it came from.
type trail struct {
	client, group id
	places        []*Place
	active        time.Time
	robotUntil    time.Time // The client asked for robots.txt, and counts as a crawler until then.
}

// Place is a page view, with what led to it.
type Place struct {
	url           weburl.URL
	site          id
	path          [MaxPrefix]id // The path is this page, then those before it, then zeros past the visit's start.
	client, group id
	at            time.Time
	visit         *Place // visit points to the visit's first place, and is nil in that place itself.
	seen          []id   // seen holds the visit's earlier pages.
	offered       sketch // offered holds the page's links, once it has been ranked.
	passed        sketch // passed holds the links of the previous page.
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
func (h *History) trail(b views.Browser, now time.Time) *trail {
	for key, t, ok := h.trails.Oldest(); ok && now.Sub(t.active) > views.VisitGap; key, t, ok = h.trails.Oldest() {
		h.trails.Remove(key)
	}
	t, ok := h.trails.Get(b)
	if !ok {
		t = &trail{client: h.clientID(b.Client), group: h.groupID(b.Client)}
	}
	t.active = now
	return t
}

// Foresee returns the place that a view would have, and learns nothing. The client will see how that place ranks, so it
// has no profile, which would be that of everyone at the address.
func (h *History) Foresee(v View) *Place {
	t := trail{group: h.groupID(v.Browser.Client)}
	if known, ok := h.trails.Peek(v.Browser); ok && v.At.Sub(known.active) <= views.VisitGap {
		t.places = slices.Clone(known.places)
	}
	return t.arrive(v.URL, t.placeOf(v.From, v.At), v.At)
}

// Robot records that a client has asked for robots.txt, which no browser does.
func (h *History) Robot(b views.Browser, now time.Time) {
	if h.cfg.Except.Has(b.Client) {
		return
	}
	t := h.trail(b, now)
	t.robotUntil = now.Add(views.VisitGap)
	h.trails.PutCost(b, t, t.cost())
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
	for _, word := range [...]string{"bot", "crawl", "spider", "slurp", "wget", "scrapy", "httrack", "heritrix", "nutch",
		"archiver", "linkcheck"} {
		if strings.Contains(agent, word) {
			return true
		}
	}
	return false
}

// placeOf returns the latest place at which the client had a page open, or nil if the page is "".
func (t *trail) placeOf(from weburl.URL, now time.Time) *Place {
	if from == "" {
		return nil
	}
	for _, p := range slices.Backward(t.places) {
		if p.url == from {
			return p
		}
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
