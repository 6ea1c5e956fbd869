package lookup

import (
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
)

// Hooks are the points at which options take part in answering. Squid is waiting while they
// run, and they are called from many goroutines at once.
type Hooks struct {
	StalePolicies []StalePolicy
	Fallbacks     []Fallback
	Filters       []Filter
}

// StalePolicy can allow stale hits, for the objects that do not forbid them (RFC 9111, 4.2.4).
type StalePolicy interface {
	// Offline reports whether origins are out of reach. It is called for every ICP query.
	Offline() bool
}

// Fallback offers a second object for a URL whose own cannot be served. The usual rules apply to it too.
type Fallback interface {
	// KeySuffix is added to the URL to make that object's key. It starts with #, which no request has.
	KeySuffix() string
	// Allows returns why r must not be given the object.
	Allows(r httpcache.Request) reason.Reason
	// Served is called before the response is sent.
	Served(r httpcache.Request, o *httpcache.Object, now time.Time)
}

// Filter can change the response to a hit.
type Filter interface {
	// Apply may replace the reply's body and fields. It must not write into them, or into o, since other hits share those.
	Apply(r httpcache.Request, o *httpcache.Object, reply *httpcache.Response)
}

func (h *Hooks) offline() bool { return slices.ContainsFunc(h.StalePolicies, StalePolicy.Offline) }
