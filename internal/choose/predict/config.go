// Package predict ranks the pages that a reader may open next, and learns from
// the one that they do. It does no I/O and is told the time.
//
// There is one ranking. Each candidate gets a score, a weighted sum of
// evidence, and the softmax of the scores is its probability. Counts of past
// clicks enter as the logarithm of the factor by which they change a Dirichlet
// estimate, so that weights of one give PPM with interpolation. Each click
// moves the weights a little, so the ranking finds what each kind of evidence
// is worth on this campus.
package predict

import (
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

// Parts is the kinds of evidence in use, besides a link's position. With none, the ranking is page order.
type Parts uint8

// The parts.
const (
	Prior    Parts = 1 << iota // the page's markup, and how often a link is chosen anywhere
	PPM                        // what followed the same last pages, for anyone
	Visit                      // what this visit has seen and passed over, and what came later in like visits
	Profiles                   // what this client and its group chose

	Learned = Prior | PPM | Visit | Profiles
)

// ParsePolicy reads order, learned, or parts joined by +.
func ParsePolicy(text string) (parts Parts, err error) {
	known := map[string]Parts{"order": 0, "learned": Learned, "prior": Prior, "ppm": PPM, "visit": Visit, "profiles": Profiles}
	for name := range strings.SplitSeq(text, "+") {
		part, ok := known[name]
		if !ok {
			return 0, errors.New("use order or learned, or any of prior, ppm, visit and profiles joined by +")
		}
		parts |= part
	}
	return parts, nil
}

// Group is a named subnet. Several may share a name.
type Group struct {
	Name   string
	Subnet netip.Prefix
}

// MaxPrefix is the most pages of context.
const MaxPrefix = 4

// Config sets up a history.
type Config struct {
	Parts          Parts
	PrefixDepth    int // pages of context, from 1 to MaxPrefix
	SearchDepth    int // clicks ahead
	MinProbability float64
	Groups         []Group
	ClientProfiles bool

	Size      int           // in bytes
	Retention time.Duration // of what no click has touched
	Key       []byte        // of the hashes that stand for clients
	Rules     *pagelinks.Rules
}
