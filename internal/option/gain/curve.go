package gain

import (
	"net/netip"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	// MaxLinks is where the curve ends.
	MaxLinks = 30
	maxViews = 50_000
	// At this many clicks every count is halved, so that the curve follows the present.
	halveAt = 200_000
	// After this many batches with fetches, the traffic estimate is scaled to match what they cost.
	calibrateAfter = 20
)

// view is a page as one client saw it. A page hash of zero stands for the client's latest view.
type view struct {
	client netip.Addr
	page   uint64
}

// ranking holds the hashes of a page's links, best first. At 32 bits a false match is far rarer than a click.
type ranking struct {
	origin uint64
	links  []uint32
	unread bool // The page is private, so its links are unknown.
}

// supposed is a simulated prefetch, which any number of links above rank would have made.
type supposed struct {
	expires httpcache.Timestamp
	rank    int
}

// step is what taking one more link adds.
type step struct{ covered, servable, gained, fetched, saved float64 }

// levelCounts is the sums for one level of --serve-once.
type levelCounts struct {
	steps   [MaxLinks]step
	allowed float64 // This counts servable clicks, whatever their rank.
	reads   float64 // This counts the bytes of opened pages that were fetched for their links.
}

// curve estimates the gain for every number of links and every level of --serve-once at once.
type curve struct {
	views    *container.LRU[view, *ranking]
	supposed container.HashedLRU[weburl.URL, supposed]
	levels   [httpcache.OnceLevels]levelCounts
	clicks   float64
	// These count clicks from ranked pages, and new hits from private pages that were not read.
	ranked, unread float64

	// These count the bytes that Squid alone would fetch, and those prefetched whatever the number of links.
	alone, fixed float64
	// These count the estimated and the real bytes of the links that were taken.
	expected, fetched float64
	liveBatches       int
}

func newCurve() curve {
	return curve{views: container.NewLRU[view, *ranking](maxViews), supposed: container.NewHashedLRU[weburl.URL, supposed](maxObjects)}
}

// RestartCurve discards the curve. Call it when the way of ranking links has changed.
func (m *Meter) RestartCurve() { m.curve = newCurve() }

func hash[S ~string](text S) uint64 { return xxhash.Sum64String(string(text)) }

// View is a page that a client has opened.
type View struct {
	Client netip.Addr
	Page   weburl.URL
	Access httpcache.Access
}

func (c *curve) remember(v View, r *ranking) {
	c.views.Put(view{v.Client, hash(v.Page)}, r)
	c.views.Put(view{v.Client, 0}, r)
}

// Ranked records a page's links, best first. The first taken of them are really being fetched.
func (m *Meter) Ranked(v View, links []weburl.URL, taken int, now time.Time) {
	c, s := &m.curve, m.site(v.Page.Site())
	links = links[:min(len(links), MaxLinks)]
	r := &ranking{origin: hash(v.Page.Origin()), links: make([]uint32, len(links))}
	for rank, u := range links {
		r.links[rank] = uint32(hash(u))
	}
	c.remember(v, r)
	if taken > 0 {
		c.liveBatches++
	}
	var first, again [httpcache.OnceLevels]float64
	for level := range httpcache.OnceLevels {
		cost := s.linkCost(v.Access, level, m.cfg.Images)
		first[level], again[level] = cost.first, cost.copy
		c.levels[level].steps[0].fetched += cost.trial
	}
	lasts, clientSuffix := polite.CoolDown, weburl.URL("#")
	if s.page.shared() {
		lasts = s.page.meta.Expires.Sub(s.page.meta.AgeOrigin)
	} else if s.page.needs > httpcache.OnceUnmarked { // Each client needs a fetch of its own.
		clientSuffix += weburl.URL(v.Client.String())
	}
	for rank, u := range links {
		if o := m.objects.Get(u); o != nil && httpcache.At(now) < o.alone {
			continue
		}
		m.suppose(u, supposed{httpcache.At(now).Add(lasts), rank}, first, taken, now)
		if again[httpcache.OncePrivate] > 0 {
			m.suppose(u+clientSuffix, supposed{httpcache.At(now).Add(copyLasts), rank}, again, taken, now)
		}
	}
}

// suppose charges each level for a simulated prefetch, at every number of links that has not made it already.
func (m *Meter) suppose(key weburl.URL, fetch supposed, bytes [httpcache.OnceLevels]float64, taken int, now time.Time) {
	c := &m.curve
	add := func(rank int, sign float64) {
		for level := range c.levels {
			c.levels[level].steps[rank].fetched += sign * bytes[level]
		}
		if rank < taken {
			c.expected += sign * bytes[m.cfg.Once]
		}
	}
	p := c.supposed.Ensure(key)
	if httpcache.At(now) < p.expires {
		if p.rank <= fetch.rank {
			return
		}
		add(p.rank, -1) // From that rank on, it has been charged already.
	}
	add(fetch.rank, 1)
	*p = fetch
}

// click counts a page view: it is a click if it has a Referer.
func (m *Meter) click(r request, now time.Time) {
	c := &m.curve
	asked := httpcache.Request{Method: r.Method, URL: r.URL, Header: r.RequestHeader(), Client: r.Client}
	var servable [httpcache.OnceLevels]bool
	for level := range httpcache.OnceLevels {
		servable[level] = r.CatalystHit() && level >= m.cfg.Once || r.keptUnder(level) && r.meta.Check(asked, r.access.Under(level), r.Time) == reason.None
	}
	if p := c.supposed.Get(r.URL); p != nil && httpcache.At(now) < p.expires && !r.hitAlone {
		for level := range c.levels {
			c.levels[level].steps[p.rank].saved += r.site.resourceBytes(m.cfg.Images) + one(servable[level])*float64(r.Size)
		}
		c.supposed.Remove(r.URL)
	}
	if r.Referer == "" {
		return
	}
	c.clicks++
	if c.clicks >= halveAt {
		c.halve()
	}
	rank := -1
	switch from := c.ranking(r.Record); {
	case from == nil:
	case from.unread:
		c.unread += one(servable[httpcache.OncePrivate] && !r.hitAlone)
	default:
		c.ranked++
		rank = slices.Index(from.links, uint32(hash(r.URL)))
	}
	for level := range c.levels {
		counts := &c.levels[level]
		counts.allowed += one(servable[level])
		if rank >= 0 {
			counts.steps[rank].covered++
			counts.steps[rank].servable += one(servable[level])
			counts.steps[rank].gained += one(servable[level] && !r.hitAlone)
		}
	}
}

func one(when bool) float64 {
	if when {
		return 1
	}
	return 0
}

// ranking returns the ranking of the page that a request came from, or nil.
func (c *curve) ranking(r *accesslog.Record) *ranking {
	from, ok := weburl.Key(r.Referer)
	if !ok {
		return nil
	}
	// Across origins a browser sends the origin alone.
	if last, ok := c.views.Get(view{r.Client, 0}); ok && from.Target() == "/" && from.Origin() != r.URL.Origin() && last.origin == hash(from.Origin()) {
		return last
	}
	seen, _ := c.views.Get(view{r.Client, hash(from)})
	return seen
}

func (c *curve) halve() {
	for level := range c.levels {
		counts := &c.levels[level]
		counts.allowed, counts.reads = counts.allowed/2, counts.reads/2
		for i, s := range counts.steps {
			counts.steps[i] = step{s.covered / 2, s.servable / 2, s.gained / 2, s.fetched / 2, s.saved / 2}
		}
	}
	c.ranked, c.unread = c.ranked/2, c.unread/2
	c.clicks, c.alone, c.fixed, c.expected, c.fetched = c.clicks/2, c.alone/2, c.fixed/2, c.expected/2, c.fetched/2
}

// Curve is what each number of links would have brought.
type Curve struct {
	Clicks int64   `json:"clicks"`
	Points []Point `json:"points"` // The points run from one link to MaxLinks.
	Levels []Level `json:"levels"`
}

// Point gives shares of the clicks for one number of links, and the estimated traffic relative to Squid alone.
type Point struct {
	Links        int     `json:"links"`
	Covered      float64 `json:"covered"`
	Servable     float64 `json:"servable"` // These are covered clicks that the cache rules allow.
	Gained       float64 `json:"gained"`   // These are servable clicks that Squid alone would miss.
	TrafficRatio float64 `json:"traffic_ratio"`
}

// Curve returns the curve so far.
func (m *Meter) Curve() Curve {
	return Curve{int64(m.curve.clicks), m.points(m.cfg.Once), m.levels()}
}

func (m *Meter) points(level httpcache.ServeOnce) (points []Point) {
	c := &m.curve
	scale := 1.0
	if c.liveBatches >= calibrateAfter && c.expected > 0 && c.fetched > 0 {
		scale = c.fetched / c.expected
	}
	var sum step
	for i, s := range c.levels[level].steps {
		sum = step{sum.covered + s.covered, sum.servable + s.servable, sum.gained + s.gained, sum.fetched + s.fetched, sum.saved + s.saved}
		extra := c.fixed + c.levels[level].reads + max(scale*sum.fetched-sum.saved, 0)
		points = append(points, Point{i + 1, figure.Ratio(sum.covered, c.clicks), figure.Ratio(sum.servable, c.clicks), figure.Ratio(sum.gained, c.clicks), 1 + figure.Ratio(extra, c.alone)})
	}
	return points
}
