package apps

import (
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// pace is how long readers stay on a page, and how many of them read at once.
type pace struct {
	fixed time.Duration // fixed is the time on every page, unless real is set.
	real  bool
	slots chan struct{} // Each cell that is being measured holds a slot.
	// clicking is held from a click until its prefetches have ended, so that no other cell's work slows them.
	clicking sync.Mutex
}

// newPace returns the pace that READING names, or else the real one. A visit then takes a quarter of an hour, nearly all of
// it idle, so readers and cells go side by side.
func newPace(b *testing.B) *pace {
	if os.Getenv("READING") == "" {
		return &pace{real: true, slots: make(chan struct{}, 16)}
	}
	fixed, err := time.ParseDuration(os.Getenv("READING"))
	require.NoError(b, err, "READING")
	return &pace{fixed: fixed, slots: make(chan struct{}, 1)}
}

// pauses returns the time before each click of a visit. Any two successive visits have the 20-quantiles of the NASA log's
// pauses between them. The two longest are cut from 430 and 919 s, since every copy has expired by then.
func (p *pace) pauses(visit int) []time.Duration {
	pauses := slices.Repeat([]time.Duration{p.fixed}, clicksPerVisit)
	if p.real {
		seconds := [2][clicksPerVisit]int{{4, 12, 15, 25, 30, 50, 61, 120, 162, 330}, {7, 10, 18, 21, 35, 42, 75, 93, 241, 330}}
		for i, place := range rand.New(rand.NewPCG(2, uint64(visit))).Perm(clicksPerVisit) {
			pauses[place] = time.Duration(seconds[visit%2][i]) * time.Second
		}
	}
	return pauses
}

// turn runs a step that leads to a new page, and returns the time at which that had loaded.
func (p *pace) turn(step func()) time.Time {
	const prefetching = time.Second
	p.clicking.Lock()
	defer func() { time.AfterFunc(map[bool]time.Duration{true: prefetching}[p.real], p.clicking.Unlock) }()
	step()
	return time.Now()
}

// each runs the steps side by side at the real pace, and otherwise in turn.
func (p *pace) each(steps ...func()) {
	var running sync.WaitGroup
	for _, step := range steps {
		if running.Go(step); !p.real {
			running.Wait()
		}
	}
	running.Wait()
}

// part stands in for a sub-benchmark, since those cannot run side by side. It cleans up as soon as it has ended.
type part struct {
	testing.TB
	mu       sync.Mutex
	cleanups []func()
}

func (p *part) Cleanup(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cleanups = append(p.cleanups, f)
}

// asPart returns a step that runs f as a part of b.
func asPart(b testing.TB, f func(testing.TB)) func() {
	return func() {
		p := &part{TB: b}
		defer func() {
			for _, cleanup := range slices.Backward(p.cleanups) {
				cleanup()
			}
		}()
		f(p)
	}
}

// chosen reports whether the pattern of -bench takes in the part of that name.
func chosen(b *testing.B, name string) (matched bool) {
	b.Run(name, func(b *testing.B) {
		matched = true
		b.SkipNow()
	})
	return matched
}
