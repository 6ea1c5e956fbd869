package engine

import (
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

// maxChecked keeps a check short, since more urgent work waits for its worker.
const maxChecked = 8

// SquidCheck asks a Squid over ICP whether it still has some resources of one linked page. It usually has, and one
// check costs far less than a job for each.
type SquidCheck struct {
	Resources []CheckedResource
	slots     *slots
}

// CheckedResource is a resource in a SquidCheck.
type CheckedResource struct {
	pagelinks.Target
	Held, Answered bool // The World sets these.
	place          int32
}

// check asks Squid about some resources, which it copies.
func (s *slots) check(resources []CheckedResource) {
	for len(resources) > 0 {
		c := &SquidCheck{Resources: make([]CheckedResource, min(len(resources), maxChecked)), slots: s}
		resources = resources[copy(c.Resources, resources):]
		s.batch.pending++
		s.batch.e.world.CheckSquid(c)
	}
}

// Squid says which of several Squids to ask.
func (c *SquidCheck) Squid() int { return c.slots.batch.client.Squid }

// Priority is on the same scale as that of a job.
func (c *SquidCheck) Priority() int { return c.slots.Priority() }

// Begin tells a check that its turn has come. It returns false if the check has ended instead.
func (c *SquidCheck) Begin() bool {
	abandoned := c.slots.batch.abandoned(c.slots.batch.e.Now())
	if abandoned {
		c.Drop(reason.MovedOn)
	}
	return !abandoned
}

// Done starts a job for each resource that Squid has not confirmed.
func (c *SquidCheck) Done() {
	b := c.slots.batch
	squid, now := b.e.squid(c.Squid()), b.e.Now()
	for _, r := range c.Resources {
		if r.Held {
			squid.recordFresh(r.URL, 0, now)
			b.e.stats.InSquid++
			continue
		}
		j := c.slots.newJob(r.Target, int(r.place))
		if r.Answered {
			squid.recordMiss(r.URL, now)
			j.source = Squid
		}
		j.advance()
	}
	b.pending--
}

// Drop ends a check that is not made.
func (c *SquidCheck) Drop(why reason.Reason) {
	b := c.slots.batch
	b.e.stats.Skipped.Add(why, len(c.Resources))
	b.pending--
}
