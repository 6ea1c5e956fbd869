// Package permit asks each origin what it allows, through robots.txt and
// traffic advice, and remembers the answer. It does no I/O of its own.
package permit

import (
	"hash/crc32"
	"strings"
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/robots"
)

const (
	tableBytes = 32 << 20
	maxWaiters = 8192
	// With a longer Crawl-delay, no page would arrive in time.
	maxDelay = 5 * time.Minute
)

// Answer is what a site says of one URL.
type Answer struct {
	Why      reason.Reason // against fetching it
	Gap      time.Duration // to leave before the site's next request
	Intranet bool          // the site's address is neither public nor loopback
}

type policy struct {
	rules    robots.Rules
	share    float64       // of URLs that traffic advice allows
	why      reason.Reason // that nothing is allowed
	expires  time.Time
	intranet bool
}

func (p *policy) answer(u weburl.URL) Answer {
	const buckets = 1000
	switch {
	case p.why != reason.None:
		return Answer{Why: p.why}
	case p.rules.Delay > maxDelay || !p.rules.Allows(u.Target()):
		return Answer{Why: reason.Robots}
	case p.share < 1 && float64(crc32.ChecksumIEEE([]byte(u))%buckets) >= p.share*buckets:
		return Answer{Why: reason.TrafficAdvice}
	default:
		return Answer{Gap: p.rules.Delay, Intranet: p.intranet}
	}
}

type waiter struct {
	url  weburl.URL
	done func(Answer)
}

// Getter fetches a URL and calls done later, never before it has returned.
type Getter func(u weburl.URL, done func(*fetcher.Response, error))

// Desk is not safe for concurrent use.
type Desk struct {
	now      func() time.Time
	get      Getter
	rules    func() *pagelinks.Rules
	policies *container.LRU[string, *policy]
	waiting  map[string][]waiter
	waiters  int
}

// New returns a desk. The rules apply to the redirects of the two files.
func New(now func() time.Time, get Getter, r func() *pagelinks.Rules) *Desk {
	return &Desk{now: now, get: get, rules: r, policies: container.NewLRU[string, *policy](tableBytes), waiting: map[string][]waiter{}}
}

// Known returns the answer for u, if it needs no fetch.
func (d *Desk) Known(u weburl.URL) (Answer, bool) {
	if p, ok := d.policies.Get(u.Origin()); ok && d.now().Before(p.expires) {
		return p.answer(u), true
	}
	if d.waiters >= maxWaiters {
		return Answer{Why: reason.Overload}, true
	}
	return Answer{}, false
}

// ForgetFailures has each origin asked again whose files could not be fetched, unless it told us to wait.
func (d *Desk) ForgetFailures() {
	for origin, p := range d.policies.All() {
		if p.why != reason.None && p.why != reason.RetryAfter {
			d.policies.Remove(origin)
		}
	}
}

// Asking reports whether the files of u's origin are being fetched.
func (d *Desk) Asking(u weburl.URL) bool { return len(d.waiting[u.Origin()]) > 0 }

// Ask calls done with the answer for a URL that is not Known.
func (d *Desk) Ask(u weburl.URL, done func(Answer)) {
	origin := strings.Clone(u.Origin())
	d.waiters++
	if d.waiting[origin] = append(d.waiting[origin], waiter{u, done}); len(d.waiting[origin]) > 1 {
		return
	}
	p, missing := &policy{share: 1}, 2
	arrived := func() {
		if missing--; missing == 0 {
			d.settle(origin, p)
		}
	}
	d.fetchRobots(weburl.URL(origin+"/robots.txt"), 0, p, arrived)
	d.get(weburl.URL(origin+"/.well-known/traffic-advice"), func(resp *fetcher.Response, err error) {
		p.readAdvice(resp, err, d.now())
		arrived()
	})
}

func (d *Desk) settle(origin string, p *policy) {
	d.policies.PutCost(origin, p, 300+len(origin)+p.rules.Size())
	waiters := d.waiting[origin]
	delete(d.waiting, origin)
	d.waiters -= len(waiters)
	for _, w := range waiters {
		w.done(p.answer(w.url))
	}
}
