package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// heapSize describes the heap, in bytes.
type heapSize struct {
	live      int64
	scannable int64 // This part has pointers, and decides what a collection costs.
}

// paceCollector keeps adjusting the garbage collector, so that the heap may grow by so much headroom between
// collections. Go's default is to let it double. It does nothing if GOGC is set.
func paceCollector(ctx context.Context, headroom func(heapSize) int64) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/heap:bytes"}}
	for ticks := time.Tick(200 * time.Millisecond); ctx.Err() == nil && os.Getenv("GOGC") == ""; <-ticks {
		metrics.Read(samples)
		heap := heapSize{max(int64(samples[0].Value.Uint64()), 16<<20), int64(samples[1].Value.Uint64())}
		debug.SetGCPercent(int(max(100*headroom(heap)/heap.live, 1)))
	}
}
