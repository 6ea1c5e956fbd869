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
	// views if that is more. A fetch's cost is known only seconds later, so a shorter memory would make the least worth
	// that is admitted oscillate.
	horizon     = time.Minute
	fewestViews = 400
	// spendWithin is the share of the recent better candidates that the credit must cover. More is earned meanwhile.
	spendWithin = 0.25

	// allowance is the credit that a budget starts with, in bytes. Without it the first page views could prefetch nothing.
	allowance = 2_000_000

	// Candidates are sorted into steps of worth, each 19% above the last, from a second saved for 4 GB.
	worthSteps     = 128
	stepsPerOctave = 4
	leastWorth     = 1.0 / (1 << 32)
)

// budget holds the traffic to --max-traffic. Each byte that Squid alone would have fetched earns credit, and each byte
// that is fetched spends it. A candidate is admitted if the credit would cover it, and a share of the recent ones that
// were worth more. So the least worth that is admitted settles where earning equals spending.
type budget struct {
	model  *model
	credit float64 // credit is in bytes.
	// These sums decay together: the bytes of the candidates at each step, the links that were admitted, and the page views.
	offered         [worthSteps]float64
	admitted, views float64
	viewsInHorizon  float64 // viewsInHorizon decays by the clock, and sets how fast those sums do.
	at              time.Time
}

// start begins a budget of that multiple. A budget of 1x allows no extra traffic, so it gets no allowance either.
func (b *budget) start(multiple float64) { b.credit = allowance * one(multiple > 1) }

// observe earns credit from a user's request, and spends what the request itself took from the origin.
func (b *budget) observe(r *request, now time.Time) {
	b.credit += b.model.cfg.Budget * float64(r.bytesAlone)
	b.spend(r.bytes)
	if r.pageView() {
		b.viewed(now)
	}
}

func (b *budget) spend(bytes int64) {
	if b.model.cfg.Budget > 0 {
		b.credit -= float64(bytes)
	}
}

// viewed ages the sums at a page view.
func (b *budget) viewed(now time.Time) {
	b.viewsInHorizon, b.at = b.viewsInHorizon*math.Exp(-max(now.Sub(b.at), 0).Seconds()/horizon.Seconds())+1, now
	keep, all := 1-1/max(b.viewsInHorizon, fewestViews), 0.0
	for step := range b.offered {
		b.offered[step] *= keep
		all += b.offered[step]
	}
	b.admitted, b.views = b.admitted*keep, b.views*keep+1
	const leastCap = 8 << 20
	b.credit = min(b.credit, max(all, leastCap)) // Unused credit does not pile up, so a quiet night cannot pay for a burst.
}

// offer notes a candidate that is expected to save so many seconds and waste so many bytes, and reports whether the credit
// covers it. The credit is spent only when the fetch has ended.
func (b *budget) offer(seconds, bytes float64) bool {
	step := int(min(stepsPerOctave*math.Log2(max(seconds/bytes/leastWorth, 1)), worthSteps-1))
	b.offered[step] += bytes
	var better float64
	for _, offered := range b.offered[step+1:] {
		better += offered
	}
	// Within a step the candidates are not told apart, so half of them count as better.
	return seconds > 0 && bytes <= b.credit && (better+b.offered[step]/2)*spendWithin <= b.credit
}

// admits reports whether a prefetch is among those that save most waiting for their bytes, within the budget.
func (b *budget) admits(c engine.Candidate, now time.Time) bool {
	m := b.model
	if m.cfg.Budget == 0 || !c.Opened && !c.NeedsStore && m.squid.reallyHolds(m.objects.Get(c.URL), now) {
		return true // What Squid has costs nothing, since the job will find it there.
	}
	admitted := b.offer(m.worth(c, now))
	if admitted && c.Kind == pagelinks.Page && !c.Opened {
		b.admitted++
	}
	return admitted
}

func (b *budget) linksTaken() float64 {
	most := float64(b.model.cfg.Links)
	if b.model.cfg.Budget == 0 {
		return most
	}
	return min(figure.Ratio(b.admitted, b.views), most)
}
