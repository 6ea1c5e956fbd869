package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// pacing is a policy for the garbage collector. The heap may grow by some headroom between collections, which starts at
// the least and is raised while the collector is too busy.
type pacing struct {
	busy        float64 // busy is the share of one CPU that the collector may take.
	least, most func(live int64) int64
}

// daemonPacing saves memory unless the load is high. Most of a large heap is the index, which has no pointers and so
// costs the collector nothing.
func daemonPacing() pacing {
	return pacing{0.25, func(int64) int64 { return 16 << 20 }, func(live int64) int64 { return live / 2 }}
}

// replayPacing buys speed with memory, since a replay keeps little and discards much.
func replayPacing() pacing {
	headroom := func(live int64) int64 { return max(min(2*live, 1e9-live), live/2) }
	return pacing{1, headroom, headroom}
}

// next returns the headroom after a time in which the collector was so busy. Its work is in inverse proportion to the
// headroom, but is measured only as each collection ends, so the steps are small.
func (p pacing) next(headroom, live int64, busy float64) int64 {
	const step = 0.05
	wanted := float64(headroom) * (1 + step*(min(busy/p.busy, 10)-1))
	return max(min(int64(wanted), p.most(live)), p.least(live))
}

// apply keeps adjusting the collector, whose default is to let the heap double. It does nothing if GOGC is set.
func (p pacing) apply(ctx context.Context) {
	const every = 200 * time.Millisecond
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/cpu/classes/gc/total:cpu-seconds"},
		{Name: "/cpu/classes/gc/mark/idle:cpu-seconds"}}
	var headroom int64
	var spent float64
	for ticks := time.Tick(every); ctx.Err() == nil && os.Getenv("GOGC") == ""; <-ticks {
		metrics.Read(samples)
		live, before := max(int64(samples[0].Value.Uint64()), 16<<20), spent
		spent = samples[1].Value.Float64() - samples[2].Value.Float64()
		headroom = p.next(headroom, live, (spent-before)/every.Seconds())
		debug.SetGCPercent(int(max(100*headroom/live, 1)))
	}
}
