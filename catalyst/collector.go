package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// paceCollector keeps adjusting the garbage collector, so that the heap may grow by headroom(live) bytes
// between collections. Go's default is to let it double. It does nothing if GOGC is set.
func paceCollector(ctx context.Context, headroom func(live int64) int64) {
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for ticks := time.Tick(200 * time.Millisecond); ctx.Err() == nil && os.Getenv("GOGC") == ""; <-ticks {
		metrics.Read(sample)
		live := max(int64(sample[0].Value.Uint64()), 16<<20)
		debug.SetGCPercent(int(100 * headroom(live) / live))
	}
}
