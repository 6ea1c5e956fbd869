package gain

import (
	"math"
	"time"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
)

const (
	// Recent candidates stand for those to come. They are the candidates of this much time, or of this many page
	// views if that is more. A fetch's cost is known only seconds later, so a shorter memory would make the price oscillate.
	horizon     = time.Minute
	fewestViews = 400
	// The credit is spent over this share of the horizon.
	spendWithin = 0.25

	// Candidates are sorted into steps of worth, each 19% above the last, from a second saved for 4 GB.
	worthSteps     = 128
	stepsPerOctave = 4
	leastWorth     = 1.0 / (1 << 32)
)

// governor holds the traffic to a budget. Each byte that Squid alone would have fetched earns credit, and each byte
// that is fetched spends it. A candidate is admitted if the credit would cover it along with all the recent ones that
// were worth more, so the price settles where earning equals spending.
type governor struct {
	credit float64
	// These are decaying sums: the bytes of the candidates at each step, and the links and page views.
	offered         [worthSteps]float64
	admitted, views float64
	rate            float64 // This counts the page views within the horizon.
	at              time.Time
}

// viewed ages the sums at a page view.
func (g *governor) viewed(now time.Time) {
	g.rate, g.at = g.rate*math.Exp(-max(now.Sub(g.at), 0).Seconds()/horizon.Seconds())+1, now
	keep, all := 1-1/max(g.rate, fewestViews), 0.0
	for step := range g.offered {
		g.offered[step] *= keep
		all += g.offered[step]
	}
	g.admitted, g.views = g.admitted*keep, g.views*keep+1
	const leastCap = 8 << 20
	g.credit = min(g.credit, max(all, leastCap)) // A quiet night's credit is not saved up.
}

// admits takes a candidate's expected seconds saved and extra bytes.
func (g *governor) admits(seconds, bytes float64) bool {
	step := int(min(stepsPerOctave*math.Log2(max(seconds/bytes/leastWorth, 1)), worthSteps-1))
	g.offered[step] += bytes
	var better float64
	for _, offered := range g.offered[step+1:] {
		better += offered
	}
	// Within a step the candidates are not told apart, so half of them count as better.
	return seconds > 0 && bytes <= g.credit && (better+g.offered[step]/2)*spendWithin <= g.credit
}

// Admits reports whether a prefetch is among those that save most waiting for their bytes, within the budget.
func (m *Meter) Admits(c engine.Candidate, now time.Time) bool {
	if m.cfg.Budget == 0 || !c.Opened && !c.NeedsStore && m.squid.reallyHolds(m.objects.Get(c.URL), now) {
		return true
	}
	admitted := m.governor.admits(m.worth(c, now))
	if admitted && c.Kind == pagelinks.Page && !c.Opened {
		m.governor.admitted++
	}
	return admitted
}

// LinksTaken returns how many links a page view takes, up to most. Under a budget it is the recent mean of those that
// the budget admitted, which leaves out those that a cache was known to have.
func (m *Meter) LinksTaken(most int) float64 {
	if m.cfg.Budget == 0 {
		return float64(most)
	}
	return min(figure.Ratio(m.governor.admitted, m.governor.views), float64(most))
}

// Overspent reports whether the budget allows no fetch at all just now.
func (m *Meter) Overspent() bool { return m.governor.credit < 0 }
