package views

import (
	"math"
	"time"
)

const (
	// Pauses are counted in steps, each 41% longer than the last, from a quarter of a second to beyond VisitGap.
	pauseSteps     = 28
	stepsPerDouble = 2
	shortestPause  = 250 * time.Millisecond

	// The counts are halved at this many clicks, so that they follow the present.
	halvePausesAt = 2000

	// Until clicks have been seen, pauses are taken to be log-normal, as in the NASA log. That guess counts as priorClicks.
	priorMedian = 39 * time.Second
	priorSpread = 1.35
	priorClicks = 5
)

// Pauses is the distribution of the time from a page's arrival to the click that leaves it. The zero value is ready for use.
type Pauses struct {
	upTo [pauseSteps]float64 // upTo[i] counts the pauses that ended in step i or earlier.
}

// stepOf returns the step that a pause falls in, with a fraction for how far into it.
func stepOf(pause time.Duration) float64 {
	return min(stepsPerDouble*math.Log2(max(float64(pause)/float64(shortestPause), 1)), pauseSteps-1)
}

func (p *Pauses) add(pause time.Duration) {
	for i := int(stepOf(pause)); i < pauseSteps; i++ {
		p.upTo[i]++
	}
	if p.upTo[pauseSteps-1] >= halvePausesAt {
		for i := range p.upTo {
			p.upTo[i] /= 2
		}
	}
}

// Within returns the share of clicks that come within d of their page.
func (p *Pauses) Within(d time.Duration) float64 {
	if d <= 0 {
		return 0
	}
	step, fraction := math.Modf(stepOf(d))
	var before float64
	if step > 0 {
		before = p.upTo[int(step)-1]
	}
	seen := before + fraction*(p.upTo[int(step)]-before)
	prior := (1 + math.Erf(math.Log(float64(d)/float64(priorMedian))/priorSpread/math.Sqrt2)) / 2
	return (seen + priorClicks*prior) / (p.upTo[pauseSteps-1] + priorClicks)
}
