package httpcache

import "math/bits"

const (
	octaves = 48
	// assumedWeight is how many more misses than hits it takes to lower a limit below the assumed one. A miss may be
	// chance, as after a reload. A hit is proof, so one is enough to raise a limit.
	assumedWeight = 1.5
	// halveTrialsAt is the number of trials at which they are halved, so that a change to Squid's settings is followed.
	halveTrialsAt = 2000
)

// Limit learns one of Squid's limits, such as that on an object's size, from its hits and misses. It learns only the
// power of two. Its JSON is part of the stored figures.
type Limit struct {
	Held   [octaves]float32 `json:"held"`
	Failed [octaves]float32 `json:"failed"`
	Octave int              `json:"octave"` // Octave is the exponent that the fewest trials contradict.

	assumed int
}

// NewLimit returns a limit that has the assumed value until trials show another.
func NewLimit(assumed int64) Limit { return Limit{Octave: octave(assumed), assumed: octave(assumed)} }

// octave returns the least n for which value is at most 2^n.
func octave(value int64) int { return min(bits.Len64(uint64(max(value-1, 0))), octaves-1) }

// Value returns the limit.
func (l *Limit) Value() int64 { return 1 << l.Octave }

// Allows reports whether a value is within the limit.
func (l *Limit) Allows(value int64) bool { return octave(value) <= l.Octave }

// Record takes one trial: whether Squid still held an object with this value.
func (l *Limit) Record(value int64, held bool) {
	n := octave(value)
	if held {
		l.Held[n]++
	} else {
		l.Failed[n]++
	}
	if l.Held[n]+l.Failed[n] >= halveTrialsAt {
		l.Held[n], l.Failed[n] = l.Held[n]/2, l.Failed[n]/2
	}
	if held != l.Allows(value) {
		l.Octave = l.best()
	}
}

// best returns the exponent with the fewest errors, and among equals the nearest to the assumed one.
func (l *Limit) best() (best int) {
	var errors, fewest float32 // Only differences matter, so errors starts from zero.
	for n := range octaves {
		errors += l.Failed[n] - l.Held[n]
		weighed := errors
		if n < l.assumed {
			weighed += assumedWeight
		}
		if n == 0 || weighed < fewest || weighed == fewest && n <= l.assumed {
			best, fewest = n, weighed
		}
	}
	return best
}
