package predict

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

// Parts selects the kinds of evidence to use besides a link's position. With none, links are ranked in page order.
type Parts uint8

// These are the parts of the ranking.
const (
	Prior    Parts = 1 << iota // Prior uses the page's markup, and how often a link is chosen anywhere.
	PPM                        // PPM uses what any client opened after the same recent pages.
	Visit                      // Visit uses what this visit has seen or passed over, and what similar visits opened later.
	Profiles                   // Profiles uses what this client and its group chose.

	Learned = Prior | PPM | Visit | Profiles
)

// ParsePolicy parses "order", "learned", or the names of parts joined by "+".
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

// Except lists the clients from whom nothing is learned.
type Except []netip.Prefix

// Has reports whether a client is listed.
func (e Except) Has(client netip.Addr) bool {
	return slices.ContainsFunc(e, func(p netip.Prefix) bool { return p.Contains(client) })
}

// MaxPrefix is the largest number of recent pages that a context can hold.
const MaxPrefix = 4

// Config sets up a history.
type Config struct {
	Parts          Parts
	PrefixDepth    int // A context holds up to this many pages, from 1 to MaxPrefix.
	SearchDepth    int // The ranking looks this many clicks ahead.
	MinProbability float64
	Groups         []Group
	ClientProfiles bool
	Except         Except

	Size      int           // The history holds at most this many bytes.
	Retention time.Duration // A record expires if no click touches it for this long.
	Key       []byte        // Key is the HMAC key that turns clients' addresses into ids.
	Rules     *pagelinks.Rules
}
