package polite

import (
	"hash/crc32"
	"strings"
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

const (
	tableBytes = 32 << 20
	maxWaiters = 8192
	// With a longer Crawl-delay, no page would arrive in time.
	maxDelay = 5 * time.Minute
)

// Permission is what a site says of one URL.
type Permission struct {
	Why      reason.Reason // against fetching it
	Gap      time.Duration // to leave before the site's next request
	Intranet bool          // the site's address is neither public nor loopback
}

type policy struct {
	rules    robotsRules
	share    float64       // of URLs that traffic advice allows
	why      reason.Reason // that nothing is allowed
	expires  time.Time
	intranet bool
}

func (p *policy) permission(u weburl.URL) Permission {
	const buckets = 1000
	switch {
	case p.why != reason.None:
		return Permission{Why: p.why}
	case p.rules.Delay > maxDelay || !p.rules.Allows(u.Target()):
		return Permission{Why: reason.Robots}
	case p.share < 1 && float64(crc32.ChecksumIEEE([]byte(u))%buckets) >= p.share*buckets:
		return Permission{Why: reason.TrafficAdvice}
	default:
		return Permission{Gap: p.rules.Delay, Intranet: p.intranet}
	}
}

type waiter struct {
	url  weburl.URL
	done func(Permission)
}

// Getter fetches a URL and calls done later, never before it has returned.
type Getter func(u weburl.URL, done func(*fetcher.Response, error))

// RobotsCache is not safe for concurrent use.
type RobotsCache struct {
	now      func() time.Time
	get      Getter
	rules    func() *pagelinks.Rules
	policies *container.LRU[string, *policy]
	waiting  map[string][]waiter
	waiters  int
}

// NewRobotsCache returns a desk. The rules apply to the redirects of the two files.
func NewRobotsCache(now func() time.Time, get Getter, r func() *pagelinks.Rules) *RobotsCache {
	return &RobotsCache{now: now, get: get, rules: r, policies: container.NewLRU[string, *policy](tableBytes), waiting: map[string][]waiter{}}
}

// Lookup returns the answer for u, if it needs no fetch.
func (d *RobotsCache) Lookup(u weburl.URL) (Permission, bool) {
	if p, ok := d.policies.Get(u.Origin()); ok && d.now().Before(p.expires) {
		return p.permission(u), true
	}
	if d.waiters >= maxWaiters {
		return Permission{Why: reason.Overload}, true
	}
	return Permission{}, false
}

// ForgetFailures has each origin asked again whose files could not be fetched, unless it told us to wait.
func (d *RobotsCache) ForgetFailures() {
	for origin, p := range d.policies.All() {
		if p.why != reason.None && p.why != reason.RetryAfter {
			d.policies.Remove(origin)
		}
	}
}

// Fetching reports whether the files of u's origin are being fetched.
func (d *RobotsCache) Fetching(u weburl.URL) bool { return len(d.waiting[u.Origin()]) > 0 }

// Fetch calls done with the answer for a URL that is not Known.
func (d *RobotsCache) Fetch(u weburl.URL, done func(Permission)) {
	origin := strings.Clone(u.Origin())
	d.waiters++
	d.waiting[origin] = append(d.waiting[origin], waiter{u, done})
	if len(d.waiting[origin]) > 1 {
		return
	}
	p, missing := &policy{share: 1}, 2
	arrived := func() {
		missing--
		if missing == 0 {
			d.settle(origin, p)
		}
	}
	d.fetchRobots(weburl.URL(origin+"/robots.txt"), 0, p, arrived)
	d.get(weburl.URL(origin+"/.well-known/traffic-advice"), func(resp *fetcher.Response, err error) {
		p.readAdvice(resp, err, d.now())
		arrived()
	})
}

func (d *RobotsCache) settle(origin string, p *policy) {
	d.policies.PutCost(origin, p, 300+len(origin)+p.rules.Size())
	waiters := d.waiting[origin]
	delete(d.waiting, origin)
	d.waiters -= len(waiters)
	for _, w := range waiters {
		w.done(p.permission(w.url))
	}
}
