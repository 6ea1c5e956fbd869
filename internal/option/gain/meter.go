package gain

import (
	"maps"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/engine"
)

// Meter adds up what prefetching has gained and cost. Nothing that it holds bears on what is fetched.
type Meter struct {
	since   time.Time // The total is from this time on.
	total   Counts
	process Counts // process has the counts since this process started, which the metrics need.
	minutes series
	days    series

	sites  *container.LRU[string, *Site]
	lost   reason.Counts // lost counts the clicks of this process that were not served.
	held   heldUp
	recent recent
}

func newMeter() *Meter {
	return &Meter{
		minutes: series{step: time.Minute, span: 3 * time.Hour},
		days:    series{step: 24 * time.Hour, span: 31 * 24 * time.Hour},
		sites:   container.NewLRU[string, *Site](maxSites),
		lost:    reason.Counts{},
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
		m.held.click()
	}
	if r.used.exists() {
		m.recent.used(r.used.serial)
	}
	s, known := m.sites.Peek(r.name)
	if r.pageView() {
		c.addWait(r.took, r.tookAlone, r.Click)
		s, known = m.figuresOf(r.name), true
		s.Views++
	}
	if known { // A site that only scripts talk to is not listed.
		s.add(c)
		m.countLost(s, r)
	}
	m.add(c, now)
}

// countLoad counts the wait for a page's resources.
func (m *Meter) countLoad(l *load, now time.Time) {
	if len(l.slow) == 0 {
		return
	}
	var c Counts
	took, alone := l.waited()
	c.addWait(took, alone, l.clicked)
	m.figuresOf(l.page.Site()).add(c)
	m.add(c, now)
}

func (c *Counts) addWait(took, alone float64, clicked bool) {
	c.Waited, c.Saved, c.ClickSaved = took, alone-took, one(clicked)*(alone-took)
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
	}
	if f.Site != "" {
		m.figuresOf(f.Site).add(c)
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
	m.sites.Remove(site)
	m.recent.forget(site)
	if m.held.Site == site {
		m.held = heldUp{}
	}
}

// forgetLimits starts the counts of lost clicks again for the sites whose settings have changed, which may have lifted the cause.
func (m *Meter) forgetLimits(changed func(site string) bool) {
	if changed(m.held.Site) {
		m.held = heldUp{}
	}
	for name, s := range m.sites.All() {
		if changed(name) {
			s.Lost, s.LostOf, s.Folder = nil, 0, ""
		}
	}
}

// Lost counts the clicks that were not served, by reason.
func (m *Meter) Lost() reason.Counts { return maps.Clone(m.lost) }
