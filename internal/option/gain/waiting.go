package gain

import (
	"time"

	"github.com/catalyst/catalyst/internal/observe/views"
)

// wait is the time that a page's resources have taken so far. A browser asks for them together, so the user waits for the
// slowest, and not for their sum.
type wait struct {
	load
	slowest, slowestAlone float64 // These are in seconds, with catalyst and without.
}

// countWaiting adds a page's own time to c, and notes that of a resource. Any other request keeps nobody waiting.
func (m *Meter) countWaiting(r *request, c *Counts, now time.Time) {
	if r.pageView() {
		m.endWait(r.Browser, now)
		m.waits.Put(r.Browser, &wait{load: r.load})
		c.addWait(r.took, r.tookAlone, r.Click)
	} else if w, ok := m.waits.Peek(r.Browser); ok && r.resource() && now.Add(-r.Elapsed).Sub(w.arrived) < loadStarts {
		w.slowest, w.slowestAlone = max(w.slowest, r.took), max(w.slowestAlone, r.tookAlone)
	}
}

func (c *Counts) addWait(took, alone float64, clicked bool) {
	c.Waited, c.Saved, c.ClickSaved = took, alone-took, one(clicked)*(alone-took)
}

// endWait counts the slowest resource of a browser's last page.
func (m *Meter) endWait(b views.Browser, now time.Time) {
	if w, ok := m.waits.Peek(b); ok {
		var c Counts
		c.addWait(w.slowest, w.slowestAlone, w.clicked)
		m.add(c, now)
		m.waits.Remove(b)
	}
}

// Tick implements engine.Ticker. It counts the pages that can have no further resource.
func (m *Meter) Tick(now time.Time) {
	for b, w, ok := m.waits.Oldest(); ok && now.Sub(w.arrived) > loadStarts+longestWait; b, w, ok = m.waits.Oldest() {
		m.endWait(b, now)
	}
}
