package gain

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/views"
)

// Meter adds up what prefetching has gained and cost. Nothing that it holds bears on what is fetched.
type Meter struct {
	since   time.Time // The total is from this time on.
	total   Counts
	process Counts // process has the counts since this process started, which the metrics need.
	minutes series
	days    series

	sites  *container.LRU[siteID, *Site]
	waits  *container.LRU[views.Browser, *wait]
	recent recent
}

func newMeter() *Meter {
	return &Meter{
		minutes: series{step: time.Minute, span: 3 * time.Hour},
		days:    series{step: 24 * time.Hour, span: 31 * 24 * time.Hour},
		sites:   container.NewLRU[siteID, *Site](maxSites),
		waits:   container.NewLRU[views.Browser, *wait](maxLoads),
	}
}

// countRequest counts a user's request.
func (m *Meter) countRequest(r *request, now time.Time) {
	c := Counts{
		Requests: 1, Hits: count(r.hit()), HitsAlone: count(r.alone == hitAlone), Used: count(r.used.exists()),
		Bytes: r.bytes, BytesAlone: r.bytesAlone,
	}
	if r.Click {
		c.Clicks, c.ClicksServed = 1, count(r.served() && r.alone != hitAlone)
	}
	if r.used.exists() {
		m.recent.used(r.used.serial)
		if s, ok := m.sites.Peek(r.used.site); ok { // The prefetch may be older than this record of its site.
			s.Used, s.WastedBytes = min(s.Used+1, s.Prefetches), max(s.WastedBytes-int64(r.used.bytes), 0)
		}
	}
	m.countWaiting(r, &c, now)
	m.add(c, now)
}

func count(when bool) int64 { return int64(one(when)) }

// countFetch counts one of catalyst's fetches.
func (m *Meter) countFetch(f engine.Fetch, p prefetch, now time.Time) {
	c := Counts{Bytes: f.Bytes, Prefetches: count(p.exists())}
	if f.Class == engine.ClassOpened {
		c.ReadBytes = f.Bytes
	}
	if p.exists() {
		m.recent.add(f, p.serial, now)
		s, ok := m.sites.Get(p.site)
		if !ok || s.Name != f.Site { // In the rare case that two sites have one id, the later takes the place.
			s = &Site{Name: strings.Clone(f.Site)}
			m.sites.Put(p.site, s)
		}
		s.Prefetches, s.WastedBytes = s.Prefetches+1, s.WastedBytes+f.Bytes
	}
	m.add(c, now)
}

func (m *Meter) add(c Counts, now time.Time) {
	if m.since.IsZero() {
		m.since = now
	}
	for _, sum := range [...]*Counts{&m.total, &m.process, m.minutes.at(now), m.days.at(now)} {
		sum.add(c)
	}
}

// dropFigures removes what names a site.
func (m *Meter) dropFigures(site string) {
	m.sites.Remove(idOfSite(site))
	m.recent.forget(site)
}

// Site is what prefetching for one registrable domain has brought.
type Site struct {
	Name        string `json:"name"`
	Prefetches  int64  `json:"prefetches"`
	Used        int64  `json:"used"`
	WastedBytes int64  `json:"wasted_bytes"` // WastedBytes have not been used so far.
}

// Sites returns up to n sites with the most prefetches used, and n with the most bytes wasted.
func (m *Meter) Sites(n int) (best, worst []Site) {
	var all []Site
	for _, s := range m.sites.All() {
		all = append(all, *s)
	}
	top := func(by func(Site) int64) []Site {
		slices.SortFunc(all, func(a, b Site) int { return cmp.Or(cmp.Compare(by(b), by(a)), cmp.Compare(a.Name, b.Name)) })
		return slices.DeleteFunc(append([]Site{}, all[:min(n, len(all))]...), func(s Site) bool { return by(s) == 0 })
	}
	return top(func(s Site) int64 { return s.Used }), top(func(s Site) int64 { return s.WastedBytes })
}
