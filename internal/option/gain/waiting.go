package gain

import (
	"cmp"
	"net/netip"
	"time"
)

const (
	// longestWait caps a request's time, so that streams and downloads do not count as waiting.
	longestWait = 10 * time.Second
	// A resource counts towards its page's load if it is asked for this soon after the page has arrived.
	loadStarts = 2 * time.Second
	maxLoads   = 50_000
)

// load is a page whose resources may still be arriving. A browser asks for them together, so the user waits for the
// slowest, and not for their sum.
type load struct {
	arrived                    time.Time
	firstView, missed, clicked bool
	slowest, alone             float64 // These are in seconds, with catalyst and without.
}

// countWaiting adds a request's part in the load of a page to c. Any other request keeps nobody waiting.
func (m *Meter) countWaiting(r request, c *Counts, now time.Time) {
	took := min(r.Elapsed, longestWait).Seconds()
	alone, missTakes := took, &r.site.resourceTakes
	if r.View() {
		missTakes = &r.site.pageTakes
	}
	switch {
	case r.served() && r.alone != hitAlone:
		alone = max(cmp.Or(missTakes.value(), r.site.pageTakes.value()), took)
	case r.FromOrigin() && (r.View() || r.resource()):
		missTakes.add(took)
	}
	if r.View() {
		m.endLoad(r.Client, now)
		m.loads.Put(r.Client, &load{arrived: now, clicked: r.clicked, firstView: r.firstView, missed: r.alone == missAlone})
		c.addWait(took, alone, r.clicked)
	} else if l, ok := m.loads.Peek(r.Client); ok && r.resource() && now.Add(-r.Elapsed).Sub(l.arrived) < loadStarts {
		l.slowest, l.alone = max(l.slowest, took), max(l.alone, alone)
	}
}

func (c *Counts) addWait(took, alone float64, clicked bool) {
	c.Waited, c.Saved, c.ClickSaved = took, alone-took, one(clicked)*(alone-took)
}

func (m *Meter) endLoad(client netip.Addr, now time.Time) {
	if l, ok := m.loads.Peek(client); ok {
		var c Counts
		c.addWait(l.slowest, l.alone, l.clicked)
		m.count(c, now)
		m.loads.Remove(client)
	}
}

// Tick counts the loads that can have no further resource.
func (m *Meter) Tick(now time.Time) {
	for client, l, ok := m.loads.Oldest(); ok && now.Sub(l.arrived) > loadStarts+longestWait; client, l, ok = m.loads.Oldest() {
		m.endLoad(client, now)
	}
}
