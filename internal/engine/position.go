package engine

import (
	"math"
)

// Class is what a job is for. It is the first thing that orders the queue.
type Class int

// The classes, in the order of the queue. Links and resources go together, by their worth.
const (
	ClassPolicy Class = iota // All else waits for robots.txt and traffic advice.
	ClassOpened
	ClassLink
	ClassResource
	ClassExtra      // An option has added the job to a page view's batch.
	ClassBackground // The job belongs to no page view.
)

// position is a job's place in the queue.
type position struct {
	class  Class
	rank   int     // rank is that of the link that led to the job, from 1.
	chance float32 // chance is the probability that the link is clicked.
	// worth is the waiting that the job is expected to save, where a page that is sure to be clicked has 1.
	worth    float32
	together int // together counts the resources that share the worth of their page.
	index    int // index orders the resources of one page.
}

// ofResources returns the position of each of so many resources of the page at p. A user waits for the slowest, so they
// save time only together. They save about as much as their page does, and each gets an equal share of that.
func (p position) ofResources(count int) position {
	p.class, p.worth = max(p.class, ClassResource), p.worth/float32(max(count, 1))
	p.together = count
	return p
}

// Priority is lowest for the job that goes first.
func (p position) Priority() int {
	const bits, stepsPerDouble = 12, 16
	class, step := p.class, float64(p.rank)
	if class == ClassLink || class == ClassResource {
		class, step = ClassLink, -stepsPerDouble*math.Log2(float64(min(p.worth, 1)))
	}
	return int(class)<<(2*bits) | int(min(step, 1<<bits-1))<<bits | min(p.index, 1<<bits-1)
}
