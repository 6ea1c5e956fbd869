// Package reason names why something was not fetched, stored or served.
package reason

import (
	"maps"
	"sync"
)

// Reason says why something was not fetched, stored or served. The explain and status commands show these strings, so
// they must never change. meanings.txt explains them.
type Reason string

// None means that nothing stands in the way.
const None Reason = ""

// These reasons come from a page and its URLs.
const (
	NotHTTP      Reason = "not-http"
	SamePage     Reason = "same-page"
	Denied       Reason = "deny-rule"
	Publisher    Reason = "publisher"
	ActionPath   Reason = "action-in-url"
	ActionText   Reason = "action-in-text"
	ActionMarkup Reason = "action-in-markup"
	Token        Reason = "token"
	Query        Reason = "query"
	Download     Reason = "download"
	Special      Reason = "special-page"
	Hidden       Reason = "hidden"
	Empty        Reason = "empty"
	NoFollow     Reason = "nofollow"
	OptOut       Reason = "site-opt-out"
	Selector     Reason = "skip-selector"
	OffSite      Reason = "other-site"
	Address      Reason = "address-not-allowed"
	NotListed    Reason = "not-listed"
	Unlikely     Reason = "unlikely"
	OverLimit    Reason = "over-limit"
)

// These reasons come from a site or from the state of the engine.
const (
	Robots        Reason = "robots-txt"
	TrafficAdvice Reason = "traffic-advice"
	Unreachable   Reason = "site-unreachable"
	RetryAfter    Reason = "retry-after"
	Backoff       Reason = "backing-off"
	Challenge     Reason = "challenge"
	Declined      Reason = "declined"
	Unstorable    Reason = "never-storable"
	Unused        Reason = "never-used"
	NoHTTPS       Reason = "https-not-served"
	StoreDown     Reason = "store-unavailable"
	Overload      Reason = "overload"
	MovedOn       Reason = "reader-moved-on"
	Personal      Reason = "personal-page"
	Redirects     Reason = "too-many-redirects"
	DryRun        Reason = "dry-run"
	Budget        Reason = "over-budget"
	OtherNode     Reason = "other-node"
	Offline       Reason = "uplink-down"
	LinkBusy      Reason = "uplink-busy"
	LeadShare     Reason = "over-lead-share"
)

// These reasons keep a browser from prefetching a page with its user's cookies.
const (
	SideEffect    Reason = "side-effect"
	ServiceWorker Reason = "service-worker"
	NoRules       Reason = "no-rules"
	Unseen        Reason = "link-unseen"
	NoPointer     Reason = "not-pointed-at"
)

// These reasons say why a click was not served. The last four are the settings that can hold up the queue.
const (
	LeftOut   Reason = "left-out"
	TooLate   Reason = "too-late"
	HostRate  Reason = "host-rate"
	HostConns Reason = "host-conns"
	Workers   Reason = "workers"
	MaxRate   Reason = "max-rate"
)

// IsBottleneck reports whether r names a setting that has held up the queue.
func (r Reason) IsBottleneck() bool {
	return r == HostRate || r == HostConns || r == Workers || r == MaxRate
}

// These reasons prevent a response from being stored.
const (
	Failed       Reason = "fetch-failed"
	Timeout      Reason = "timeout"
	Certificate  Reason = "bad-certificate"
	TooLarge     Reason = "too-large"
	Incomplete   Reason = "incomplete"
	Undecodable  Reason = "undecodable"
	Status       Reason = "status"
	NoStore      Reason = "no-store"
	Private      Reason = "private"
	NoCache      Reason = "no-cache"
	SetCookie    Reason = "set-cookie"
	NoFreshness  Reason = "no-freshness"
	SquidRefused Reason = "refused-by-squid"
	NoLines      Reason = "squid-lacks-lines"
	Invalidated  Reason = "invalidated"
	NoRange      Reason = "no-range"
	NoValidator  Reason = "no-strong-validator"
)

// These reasons make a request a miss. Stale and Vary also prevent storing.
const (
	Absent       Reason = "not-stored"
	Stale        Reason = "stale"
	Vary         Reason = "vary"
	Method       Reason = "method"
	Credentials  Reason = "credentials"
	Cookies      Reason = "cookies"
	OtherClient  Reason = "other-client"
	Reload       Reason = "reload"
	CORS         Reason = "cors"
	Encoding     Reason = "encoding"
	Condition    Reason = "condition"
	NotPlayer    Reason = "not-a-known-player"
	LongField    Reason = "long-field"
	ChangedField Reason = "changed-field"
	Filtered     Reason = "filtered"
)

// Counts is how often each reason applied.
type Counts map[Reason]uint64

// Add adds n to the count of r. It never creates an entry of zero.
func (c Counts) Add(r Reason, n int) {
	if n > 0 {
		c[r] += uint64(n)
	}
}

// Commonest returns the reason with the highest count, or None. Of equals it returns the first by name.
func (c Counts) Commonest() (top Reason) {
	for r, n := range c {
		if n > c[top] || n == c[top] && r < top {
			top = r
		}
	}
	return top
}

// Tally counts reasons. Its zero value is ready to use, and it is safe for concurrent use.
type Tally struct {
	mu     sync.Mutex
	counts Counts
}

// Add adds n to the count of r.
func (t *Tally) Add(r Reason, n uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = Counts{}
	}
	if n > 0 {
		t.counts[r] += n
	}
}

// Counts returns a copy of the counts.
func (t *Tally) Counts() Counts {
	t.mu.Lock()
	defer t.mu.Unlock()
	counts := Counts{}
	maps.Copy(counts, t.counts)
	return counts
}
