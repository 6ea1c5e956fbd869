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
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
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

// step is what taking one more link adds.
type step struct {
	Covered  float64 `json:"covered"`
	Servable float64 `json:"servable"`
	Gained   float64 `json:"gained"`
	Fetched  float64 `json:"fetched"`
	Saved    float64 `json:"saved"`
}

// levelCounts is the sums for one level of --serve-once.
type levelCounts struct {
	Steps   [MaxLinks]step `json:"steps"`
	Allowed float64        `json:"allowed"` // This counts servable clicks, whatever their rank.
	Reads   float64        `json:"reads"`   // This counts the bytes of opened pages that were fetched for their links.
}

// curve estimates the gain for every number of links and every level of --serve-once at once.
type curve struct {
	views    *container.LRU[view, *ranking]
	supposed container.HashedLRU[weburl.URL, supposedLink]
	curveSums
}

// curveSums is the part of the curve that outlives a restart.
type curveSums struct {
	Levels [httpcache.OnceLevels]levelCounts `json:"levels"`
	Clicks float64                           `json:"clicks"`
	Ranked float64                           `json:"ranked"` // These clicks came from ranked pages.
	Unread float64                           `json:"unread"` // These new hits would have come from private pages that were not read.
	Alone  float64                           `json:"alone"`  // Squid alone would fetch these bytes.
	Fixed  float64                           `json:"fixed"`  // These bytes were prefetched whatever the number of links.

	// These count the estimated and the real bytes of the links that were taken.
	Expected    float64 `json:"expected"`
	Fetched     float64 `json:"fetched"`
	LiveBatches int     `json:"live_batches"`
}

func newCurve() curve {
	return curve{views: container.NewLRU[view, *ranking](maxViews), supposed: container.NewHashedLRU[weburl.URL, supposedLink](maxObjects)}
}

func hash[S ~string](text S) uint64 { return xxhash.Sum64String(string(text)) }

// View is a page that a client has opened.
type View struct {
	Client    netip.Addr
	Page      weburl.URL
	Access    httpcache.Access
	Resources []pagelinks.Target
}

func (c *curve) remember(v View, r *ranking) {
	c.views.Put(view{v.Client, hash(v.Page)}, r)
	c.views.Put(view{v.Client, 0}, r)
}

// Ranked records a page's links, best first. The first taken of them are really being fetched.
func (m *Meter) Ranked(v View, links []weburl.URL, taken int, now time.Time) {
	links = links[:min(len(links), MaxLinks)]
	r := &ranking{origin: hash(v.Page.Origin()), links: make([]uint32, len(links))}
	for rank, u := range links {
		r.links[rank] = uint32(hash(u))
	}
	m.curve.remember(v, r)
	if m.cfg.Budget > 0 { // A budget fetches only some of them, so its fetches cannot correct the estimate.
		taken = 0
	}
	if taken > 0 {
		m.curve.LiveBatches++
	}
	m.supposeLinks(v, links, taken, now)
}

// click counts a page view.
func (m *Meter) click(r request, now time.Time) {
	c := &m.curve
	asked := httpcache.Request{Method: r.Method, URL: r.URL, Header: r.RequestHeader(), Client: r.Client}
	var servable [httpcache.OnceLevels]bool
	for level := range httpcache.OnceLevels {
		servable[level] = r.CatalystHit() && level >= m.cfg.Once || r.keptUnder(level) && r.meta.Check(asked, r.access.Under(level), r.Time) == reason.None
	}
	prefetchedAt := m.useSupposed(r, servable, now)
	if !r.clicked {
		return
	}
	c.Clicks++
	if c.Clicks >= halveAt {
		c.halve()
	}
	rank := -1
	switch from := c.ranking(r.Record); {
	case from == nil:
	case from.unread:
		c.Unread += one(servable[httpcache.OncePrivate] && r.alone != hitAlone)
	default:
		c.Ranked++
		rank = slices.Index(from.links, uint32(hash(r.URL)))
	}
	gainedAt := prefetchedAt // The page may also have been fetched for an earlier view.
	if rank >= 0 {
		gainedAt = min(gainedAt, rank)
	}
	for level := range c.Levels {
		counts := &c.Levels[level]
		counts.Allowed += one(servable[level])
		if rank >= 0 {
			counts.Steps[rank].Covered++
			counts.Steps[rank].Servable += one(servable[level])
		}
		if gainedAt < MaxLinks {
			counts.Steps[gainedAt].Gained += one(servable[level] && r.alone != hitAlone)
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
	for level := range c.Levels {
		counts := &c.Levels[level]
		counts.Allowed, counts.Reads = counts.Allowed/2, counts.Reads/2
		for i, s := range counts.Steps {
			counts.Steps[i] = step{s.Covered / 2, s.Servable / 2, s.Gained / 2, s.Fetched / 2, s.Saved / 2}
		}
	}
	c.Ranked, c.Unread = c.Ranked/2, c.Unread/2
	c.Clicks, c.Alone, c.Fixed, c.Expected, c.Fetched = c.Clicks/2, c.Alone/2, c.Fixed/2, c.Expected/2, c.Fetched/2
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
	Gained       float64 `json:"gained"`   // These would be hits that Squid alone would miss, even if fetched for an earlier view.
	TrafficRatio float64 `json:"traffic_ratio"`
}

// Curve returns the curve so far.
func (m *Meter) Curve() Curve {
	return Curve{int64(m.curve.Clicks), m.points(m.cfg.Once), m.levels()}
}

func (m *Meter) points(level httpcache.ServeOnce) (points []Point) {
	c := &m.curve
	scale := 1.0
	if c.LiveBatches >= calibrateAfter && c.Expected > 0 && c.Fetched > 0 {
		scale = c.Fetched / c.Expected
	}
	var sum step
	var extra float64 // More links never cost less, though the estimate may say so.
	for i, s := range c.Levels[level].Steps {
		sum = step{sum.Covered + s.Covered, sum.Servable + s.Servable, sum.Gained + s.Gained, sum.Fetched + s.Fetched, sum.Saved + s.Saved}
		extra = max(extra, c.Fixed+c.Levels[level].Reads+scale*sum.Fetched-sum.Saved)
		points = append(points, Point{i + 1, figure.Ratio(sum.Covered, c.Clicks), figure.Ratio(sum.Servable, c.Clicks), figure.Ratio(sum.Gained, c.Clicks), 1 + figure.Ratio(extra, c.Alone)})
	}
	return points
}
