package engine

import (
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

// SquidCheck asks a Squid over ICP whether it still has some resources of one linked page. It usually has, and one
// check costs far less than a job for each.
type SquidCheck struct {
	Resources []CheckedResource
	slots     *slots
}

// CheckedResource is a resource in a SquidCheck.
type CheckedResource struct {
	pagelinks.Target
	Held  bool // The World sets this if Squid says HIT.
	index int32
}

// Squid says which of several Squids to ask.
func (c *SquidCheck) Squid() int { return c.slots.batch.client.Squid }

// Priority is on the same scale as that of a job.
func (c *SquidCheck) Priority() int { return c.slots.priority() }

func (c *SquidCheck) start() {
	c.slots.batch.pending++
	c.slots.batch.e.world.CheckSquid(c)
}

// Done starts a job for each resource that Squid has not confirmed.
func (c *SquidCheck) Done() {
	b := c.slots.batch
	squid, now := b.e.squid(c.Squid()), b.e.Now()
	for _, r := range c.Resources {
		if r.Held {
			squid.recordFresh(r.URL, 0, now)
			b.e.stats.InSquid++
		} else {
			c.slots.startJob(r.Target, int(r.index))
		}
	}
	b.pending--
}

// Drop ends a check for which there is no room in the queue.
func (c *SquidCheck) Drop() {
	b := c.slots.batch
	b.e.stats.Skipped.Add(reason.Overload, len(c.Resources))
	b.pending--
}
