package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheHeapGrowsOnlyWhileTheCollectorIsTooBusy(t *testing.T) {
	const mebibyte, live = 1 << 20, 200 << 20
	p, headroom := daemonPacing(), int64(0)
	// Each load is the headroom, in MiB, at which the collector would take just its share.
	for _, c := range []struct{ load, want float64 }{{1, 16}, {60, 60}, {500, 100}, {1, 16}} {
		for range 300 {
			headroom = p.next(headroom, live, p.busy*c.load*mebibyte/float64(max(headroom, 1)))
		}
		assert.InDelta(t, c.want, float64(headroom)/mebibyte, 1)
	}
}
