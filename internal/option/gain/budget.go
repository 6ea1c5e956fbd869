package gain

import (
	"math"
	"time"
)

const (
	// The credit is spread over the page views of this much time, since a batch's cost is known only seconds
	// later. Reacting faster would make the number of links oscillate.
	horizon     = 30 * time.Second
	fewestViews = 20
	firstGuess  = 50_000 // A link is first assumed to cost this many bytes.
)

// governor holds the traffic to a budget. Each byte that Squid alone would have fetched earns credit, and
// each byte that is fetched spends it. A batch takes links in proportion to the credit left, so the number of
// links settles where earning equals spending.
type governor struct {
	credit       float64
	spent, slots float64 // These decaying sums count the bytes spent on links, and the links allowed.
	views        float64 // This counts the page views within the horizon.
	at           time.Time
	links, carry float64
}

// Links returns how many links a new batch may take, up to most.
func (m *Meter) Links(most int, now time.Time) int {
	g := &m.governor
	g.views, g.at = g.views*math.Exp(-max(now.Sub(g.at), 0).Seconds()/horizon.Seconds())+1, now
	views := max(g.views, fewestViews)
	g.links = float64(most)
	if m.cfg.Budget > 0 {
		oneLink := views * (g.spent + firstGuess) / (g.slots + 1)
		g.credit = min(g.credit, oneLink*g.links) // A quiet night's credit is not saved up.
		g.links = max(g.credit, 0) / oneLink
	}
	links, carry := math.Modf(g.links + g.carry)
	keep := 1 - 0.5/views
	g.carry, g.spent, g.slots = carry, g.spent*keep, g.slots*keep+links
	return min(int(links), most)
}

// LinksTaken returns how many links batches are taking on average, up to most.
func (m *Meter) LinksTaken(most int) float64 {
	if m.cfg.Budget == 0 {
		return float64(most)
	}
	return min(m.governor.links, float64(most))
}

// Overspent reports whether the budget allows no fetch at all just now.
func (m *Meter) Overspent() bool { return m.governor.credit < 0 }
