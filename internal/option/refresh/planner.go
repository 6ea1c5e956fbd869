package refresh

import (
	"cmp"
	"hash/maphash"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

const (
	memory     = 24 * time.Hour // memory is the time constant of request rates.
	tableBytes = 48 << 20
	overhead   = 1000 // Any fetch costs this many bytes besides its body.
	minLife    = 2 * time.Second
	maxMargin  = 45 * time.Second // The margin exceeds the last 30 s, in which Squid's ICP denies a copy.
	burstTime  = time.Minute
)

// object is something that users ask for.
type object struct {
	URL     weburl.URL
	Page    bool
	Browser request.Client // Browser is from the last full request, without the client's address.

	size      int64
	lifetime  time.Duration
	due       time.Time
	requests  float64 // requests is a count that is decayed to the time of the last request.
	requested time.Time
	clients   []uint64 // Hashes of clients are kept until there is a quorum.
	shared    bool
	place     container.HeapIndex
}

func (o *object) margin() time.Duration { return min(o.lifetime/4, maxMargin) }

func (o *object) requestsAt(now time.Time) float64 {
	return o.requests * math.Exp(-max(now.Sub(o.requested), 0).Seconds()/memory.Seconds())
}

// planner chooses which objects to keep fresh within a budget, and when to renew each. It is not safe for
// concurrent use.
type planner struct {
	score     Score
	budget    *rate.Limiter
	objects   *container.LRU[weburl.URL, *object]
	kept      container.Heap[object]
	seed      maphash.Seed
	unplanned int // unplanned counts the requests since the last plan.
}

// newPlanner returns a planner that spends at most so many bytes a second.
func newPlanner(bytesPerSecond int64, score Score) *planner {
	return &planner{
		score: score, seed: maphash.MakeSeed(), objects: container.NewLRU[weburl.URL, *object](tableBytes),
		budget: rate.NewLimiter(rate.Limit(bytesPerSecond), int(bytesPerSecond)*int(burstTime.Seconds())),
		kept: container.NewHeap(func(a, b *object) bool { return a.due.Before(b.due) },
			func(o *object) *container.HeapIndex { return &o.place }),
	}
}

// Configure changes the budget and the criterion, and plans again.
func (p *planner) Configure(bytesPerSecond int64, score Score, now time.Time) {
	p.score = score
	p.budget.SetLimitAt(now, rate.Limit(bytesPerSecond))
	p.budget.SetBurstAt(now, int(bytesPerSecond)*int(burstTime.Seconds()))
	p.plan(now)
}

// Kept returns the number of objects that are being kept fresh.
func (p *planner) Kept() int { return p.kept.Len() }

// Knows reports whether the planner has a record of u.
func (p *planner) Knows(u weburl.URL) bool {
	_, ok := p.objects.Peek(u)
	return ok
}

// Describe notes the latest storable response for a URL.
func (p *planner) Describe(u weburl.URL, meta httpcache.Meta, size int64, browser request.Client) {
	o, ok := p.objects.Peek(u)
	if !ok {
		o = &object{URL: weburl.URL(strings.Clone(string(u)))}
	}
	o.Page, o.Browser, o.size, o.lifetime = meta.Is(httpcache.Page), browser, overhead, meta.Expires.Sub(meta.AgeOrigin)
	p.objects.PutCost(o.URL, o, 400+len(u)+len(browser.UserAgent)+len(browser.Accept)+len(browser.Language))
	p.Renewed(u, meta.Expires, size, time.UnixMicro(int64(meta.Received)))
}

// Renewed notes when the cached copy of u goes stale. One that arrives nearly
// stale, as from a CDN, is not fetched again at once.
func (p *planner) Renewed(u weburl.URL, expires httpcache.Timestamp, bytes int64, now time.Time) {
	if o, ok := p.objects.Peek(u); ok {
		if bytes > 0 { // A 304 has no body, and leaves the size as it was.
			o.size = bytes + overhead
		}
		kept := o.place != 0
		p.kept.Remove(o)
		o.due = now.Add(max(expires.Sub(httpcache.At(now))-o.margin(), o.margin()))
		if kept {
			p.kept.Push(o)
		}
	}
}

// Remove forgets u.
func (p *planner) Remove(u weburl.URL) {
	if o, ok := p.objects.Peek(u); ok {
		p.kept.Remove(o)
		p.objects.Remove(u)
	}
}

// ForgetSite forgets a registrable domain.
func (p *planner) ForgetSite(site string) {
	for u := range p.objects.All() {
		if u.Site() == site {
			p.Remove(u)
		}
	}
}

// Requested counts a request. It plans again only after a quarter as many requests as there are objects,
// which keeps the cost per request constant.
func (p *planner) Requested(u weburl.URL, client netip.Addr, now time.Time) {
	o, ok := p.objects.Get(u)
	if !ok {
		return
	}
	o.requests, o.requested = o.requestsAt(now)+1, now
	if who := maphash.Comparable(p.seed, predict.Household(client)); !o.shared && !slices.Contains(o.clients, who) {
		o.clients = append(o.clients, who)
		if len(o.clients) >= predict.Quorum {
			o.clients, o.shared = nil, true
		}
	}
	p.unplanned++
	if p.unplanned > p.objects.Len()/4 {
		p.plan(now)
	}
}

// plan keeps the best objects whose steady cost fits the budget.
func (p *planner) plan(now time.Time) {
	type scored struct {
		*object
		score float64
	}
	var all []scored
	for _, o := range p.objects.All() {
		p.kept.Remove(o)
		if requests := o.requestsAt(now); o.shared && o.lifetime >= minLife && requests >= 1 {
			all = append(all, scored{o, p.score(requests/memory.Seconds(), o.lifetime.Seconds())})
		}
	}
	slices.SortStableFunc(all, func(a, b scored) int { return cmp.Compare(b.score, a.score) })
	left := float64(p.budget.Limit())
	for _, o := range all {
		if cost := float64(o.size) / (o.lifetime - o.margin()).Seconds(); cost <= left {
			left -= cost
			p.kept.Push(o.object)
		}
	}
	p.unplanned = 0
}

// Next returns an object to renew now, or else when to ask again, which is zero for never.
func (p *planner) Next(now time.Time) (*object, time.Time) {
	for o := p.kept.Top(); o != nil; o = p.kept.Top() {
		if o.due.After(now) {
			return nil, o.due
		}
		p.kept.Remove(o)
		if o.requestsAt(now) < 1 || !p.Knows(o.URL) {
			continue
		}
		// Many objects can fall due together, so the budget is also enforced at each renewal.
		if !p.budget.AllowN(now, min(int(o.size), p.budget.Burst())) {
			p.kept.Push(o)
			return nil, now.Add(time.Second)
		}
		o.due = now.Add(o.lifetime - o.margin())
		p.kept.Push(o)
		return o, now
	}
	return nil, time.Time{}
}
