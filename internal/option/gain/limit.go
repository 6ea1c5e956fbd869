package gain

import "math/bits"

const (
	octaves = 48
	// The assumed limit stands until it has been wrong this many more times than another would be.
	assumedWeight = 1.5
	// At this many trials every count is halved, so that a change to Squid's settings is followed.
	halveTrialsAt = 2000
)

// limit learns the power of two up to which something holds, from trials that may be noisy.
type limit struct {
	Held   [octaves]float32 `json:"held"`
	Failed [octaves]float32 `json:"failed"`
	Octave int              `json:"octave"` // This limit is contradicted by the fewest trials.

	assumed int
}

func newLimit(assumed int64) limit { return limit{Octave: octave(assumed), assumed: octave(assumed)} }

// octave returns the least n for which value is at most 2^n.
func octave(value int64) int { return min(bits.Len64(uint64(max(value-1, 0))), octaves-1) }

func (l *limit) allows(value int64) bool { return octave(value) <= l.Octave }

func (l *limit) record(value int64, held bool) {
	n := octave(value)
	if held {
		l.Held[n]++
	} else {
		l.Failed[n]++
	}
	if l.Held[n]+l.Failed[n] >= halveTrialsAt {
		l.Held[n], l.Failed[n] = l.Held[n]/2, l.Failed[n]/2
	}
	if held != l.allows(value) {
		l.Octave = l.best()
	}
}

// best returns the limit with the fewest errors, and among equals the nearest to the assumed one.
func (l *limit) best() (best int) {
	var errors, fewest float32 // Only differences matter, so errors starts from zero.
	for n := range octaves {
		errors += l.Failed[n] - l.Held[n]
		weighed := errors
		if n != l.assumed {
			weighed += assumedWeight
		}
		if n == 0 || weighed < fewest || weighed == fewest && n <= l.assumed {
			best, fewest = n, weighed
		}
	}
	return best
}
