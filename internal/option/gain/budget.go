package gain

import (
	"math"
	"time"
)

const (
	// The credit is spread over the views of this much time, since what a round
	// costs is known only seconds later. Acting faster would make it swing.
	horizon     = 30 * time.Second
	fewestViews = 20
	firstGuess  = 50_000 // bytes for a link
)

// governor holds the traffic to a budget. Each byte that Squid alone would have
// fetched earns credit, each that is fetched spends it, and a round takes links
// in proportion to what is left. So the number settles where the two are equal.
type governor struct {
	credit       float64
	spent, slots float64 // lately, on links
	views        float64 // within the horizon
	at           time.Time
	links, carry float64
}

// Links returns how many of at most so many links a new round may take.
func (m *Meter) Links(most int, now time.Time) int {
	g := &m.governor
	g.views, g.at = g.views*math.Exp(-max(now.Sub(g.at), 0).Seconds()/horizon.Seconds())+1, now
	views := max(g.views, fewestViews)
	g.links = float64(most)
	if m.cfg.Budget > 0 {
		oneLink := views * (g.spent + firstGuess) / (g.slots + 1)
		g.credit = min(g.credit, oneLink*g.links) // a quiet night is not saved up
		g.links = max(g.credit, 0) / oneLink
	}
	links, carry := math.Modf(g.links + g.carry)
	keep := 1 - 0.5/views
	g.carry, g.spent, g.slots = carry, g.spent*keep, g.slots*keep+links
	return min(int(links), most)
}

// LinksTaken returns how many of at most so many links rounds are taking, on average.
func (m *Meter) LinksTaken(most int) float64 {
	if m.cfg.Budget == 0 {
		return float64(most)
	}
	return min(m.governor.links, float64(most))
}

// Overspent reports whether the budget allows no fetch at all just now.
func (m *Meter) Overspent() bool { return m.governor.credit < 0 }
