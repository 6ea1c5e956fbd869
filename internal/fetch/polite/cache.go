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
	Why      reason.Reason // Why is the reason not to fetch it, if any.
	Gap      time.Duration // Gap is the wait before the site's next request.
	Intranet bool          // The site's address is neither public nor loopback.
	// BehindLogin says that the only reason is a robots.txt that redirects to a URL such as a login's.
	BehindLogin bool
}

type policy struct {
	rules    robotsRules
	share    float64       // Traffic advice allows this fraction of URLs.
	why      reason.Reason // If why is set, nothing is allowed.
	expires  time.Time
	intranet bool
	// behindLogin says that robots.txt redirects to a URL that the link rules refuse, so its rules are unknown.
	behindLogin bool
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
	case p.behindLogin:
		return Permission{Why: reason.Unreachable, BehindLogin: true}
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

// RobotsCache holds each origin's robots.txt and traffic advice. It is not safe for concurrent use.
type RobotsCache struct {
	now      func() time.Time
	get      Getter
	rules    func() *pagelinks.Rules
	policies *container.LRU[string, *policy]
	waiting  map[string][]waiter
	waiters  int
}

// NewRobotsCache returns an empty cache. The link rules apply to the redirects of robots.txt.
func NewRobotsCache(now func() time.Time, get Getter, r func() *pagelinks.Rules) *RobotsCache {
	return &RobotsCache{now: now, get: get, rules: r, policies: container.NewLRU[string, *policy](tableBytes), waiting: map[string][]waiter{}}
}

// Lookup returns the answer for u, if it needs no fetch.
func (c *RobotsCache) Lookup(u weburl.URL) (Permission, bool) {
	if p, ok := c.policies.Get(u.Origin()); ok && c.now().Before(p.expires) {
		return p.permission(u), true
	}
	if c.waiters >= maxWaiters {
		return Permission{Why: reason.Overload}, true
	}
	return Permission{}, false
}

// Snapshot returns what is now known of u's origin, as a function that is safe for concurrent use. It is nil if nothing is.
func (c *RobotsCache) Snapshot(u weburl.URL) func(weburl.URL) Permission {
	if p, ok := c.policies.Get(u.Origin()); ok && c.now().Before(p.expires) {
		return p.permission
	}
	return nil
}

// ForgetFailures drops the origins whose files could not be fetched, so that they are asked again. It keeps
// those that sent Retry-After.
func (c *RobotsCache) ForgetFailures() {
	c.policies.RemoveFunc(func(_ string, p *policy) bool {
		return p.why != reason.RetryAfter && (p.why != reason.None || p.behindLogin)
	})
}

// Fetching reports whether the files of u's origin are being fetched.
func (c *RobotsCache) Fetching(u weburl.URL) bool { return len(c.waiting[u.Origin()]) > 0 }

// Fetch gets the files of u's origin and calls done with the answer. Use it when Lookup has none.
func (c *RobotsCache) Fetch(u weburl.URL, done func(Permission)) {
	origin := strings.Clone(u.Origin())
	c.waiters++
	c.waiting[origin] = append(c.waiting[origin], waiter{u, done})
	if len(c.waiting[origin]) > 1 {
		return
	}
	p, missing := &policy{share: 1}, 2
	arrived := func() {
		missing--
		if missing == 0 {
			c.settle(origin, p)
		}
	}
	c.fetchRobots(weburl.URL(origin+"/robots.txt"), 0, p, arrived)
	c.get(weburl.URL(origin+"/.well-known/traffic-advice"), func(resp *fetcher.Response, err error) {
		p.readAdvice(resp, err, c.now())
		arrived()
	})
}

func (c *RobotsCache) settle(origin string, p *policy) {
	if p.behindLogin && p.why == reason.None {
		p.expires = c.now().Add(retry)
	}
	c.policies.PutCost(origin, p, 300+len(origin)+p.rules.Size())
	waiters := c.waiting[origin]
	delete(c.waiting, origin)
	c.waiters -= len(waiters)
	for _, w := range waiters {
		w.done(p.permission(w.url))
	}
}
