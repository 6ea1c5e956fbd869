package replay

import (
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
)

type timer struct {
	at, order int64
	f         func()
	place     container.HeapIndex
}

// clock is virtual time. Timers that are due at the same moment run in the order in which they were set.
type clock struct {
	now    time.Time
	soon   []func()
	timers container.Heap[timer]
	set    int64
}

func newClock() clock {
	return clock{timers: container.NewHeap(
		func(a, b *timer) bool { return a.at < b.at || a.at == b.at && a.order < b.order },
		func(t *timer) *container.HeapIndex { return &t.place })}
}

func (c *clock) Now() time.Time { return c.now }

func (c *clock) After(d time.Duration, f func()) {
	if d <= 0 {
		c.soon = append(c.soon, f)
		return
	}
	c.set++
	c.timers.Push(&timer{at: c.now.UnixNano() + int64(d), order: c.set, f: f})
}

// runTo runs all timers that are due by then. It calls settled each time before the clock advances.
func (c *clock) runTo(then time.Time, settled func()) {
	for {
		for i := 0; i < len(c.soon); i++ { //nolint:intrange // it grows
			c.soon[i]()
		}
		c.soon = c.soon[:0]
		settled()
		if len(c.soon) > 0 {
			continue
		}
		t := c.timers.Top()
		if t == nil || t.at > then.UnixNano() {
			c.now = then
			return
		}
		c.timers.Remove(t)
		c.now = time.Unix(0, t.at)
		t.f()
	}
}
