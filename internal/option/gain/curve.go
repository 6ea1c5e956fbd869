package gain

import (
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/views"
)

const (
	// MaxLinks is where the curve ends.
	MaxLinks = 30
	maxViews = 25_000
	// At this many clicks every count is halved, so that the curve follows the present.
	halveAt = 200_000
	// After this many batches with fetches, the traffic estimate is scaled to match what they cost.
	calibrateAfter = 20
)

// view is a page as one browser saw it.
type view struct {
	browser views.Browser
	page    uint64 // page is a hash of the URL.
}

// ranking holds the hashes of a page's links, best first. At 32 bits a false match is far rarer than a click.
type ranking struct {
	links  []uint32
	unread bool // The page is private, so its links are unknown.
}

// step is what taking one more link adds. Point explains its first three counts of clicks.
type step struct {
	Covered  float64 `json:"covered"`
	Servable float64 `json:"servable"`
	Gained   float64 `json:"gained"`
	Fetched  float64 `json:"fetched"` // Fetched is the bytes of the simulated prefetches.
	Saved    float64 `json:"saved"`   // Saved is the bytes that users would then not have fetched.
}

// levelCounts is the sums for one level of --serve-once.
type levelCounts struct {
	Steps   [MaxLinks]step `json:"steps"`
	Allowed float64        `json:"allowed"` // Allowed counts servable clicks, whatever their rank.
	Reads   float64        `json:"reads"`   // Reads counts the bytes of opened pages that were fetched for their links.
}

// curve estimates the gain and the traffic for every value of --links and --serve-once at once.
//
// The gain is counted: each click is looked up in the ranking of the page that it came from, and a click on the third link
// is covered by three links or more. The traffic is simulated, in simulated.go, since those links are not all fetched.
type curve struct {
	model     *model
	rankings  *container.LRU[view, *ranking]
	simulated container.HashedLRU[weburl.URL, simulatedLink]
	guesses   container.HashedLRU[string, guesses]
	curveSums
}

// curveSums is the part of the curve that outlives a restart.
type curveSums struct {
	Levels [httpcache.OnceLevels]levelCounts `json:"levels"`
	Clicks float64                           `json:"clicks"`
	Ranked float64                           `json:"ranked"` // Ranked counts the clicks that came from ranked pages.
	// Unread counts the new hits that would have come from private pages that were not read.
	Unread float64 `json:"unread"`
	Alone  float64 `json:"alone"` // Squid alone would fetch these bytes.
	Fixed  float64 `json:"fixed"` // Fixed counts the bytes that were prefetched whatever the number of links.

	Images imageSums `json:"images"`

	// These count the estimated and the real bytes of the links that were taken.
	Expected    float64 `json:"expected"`
	Actual      float64 `json:"fetched"`
	LiveBatches int     `json:"live_batches"`
}

func newCurve(m *model) *curve {
	return &curve{
		model:     m,
		rankings:  container.NewLRU[view, *ranking](maxViews),
		simulated: container.NewHashedLRU[weburl.URL, simulatedLink](maxObjects),
		guesses:   container.NewHashedLRU[string, guesses](maxSites),
	}
}

func hash[S ~string](text S) uint64 { return xxhash.Sum64String(string(text)) }

// ranked records a page's links, best first. The first v.Taken of them are really being fetched.
func (c *curve) ranked(v engine.Ranking, links []weburl.URL, now time.Time) {
	r := &ranking{links: make([]uint32, len(links))}
	for rank, u := range links {
		r.links[rank] = uint32(hash(u))
	}
	c.rankings.Put(view{v.Browser, hash(v.Page)}, r)
	if !c.comparable() {
		v.Taken = 0
	}
	if v.Taken > 0 {
		c.LiveBatches++
	}
	c.simulateLinks(v, links, v.Taken, now)
}

// fetched counts one of catalyst's real fetches.
func (c *curve) fetched(f engine.Fetch) {
	switch f.Class {
	case engine.ClassLink, engine.ClassResource, engine.ClassExtra:
		c.addActual(float64(f.Bytes))
	case engine.ClassOpened:
		c.chargeRead(f)
	default:
		c.Fixed += float64(f.Bytes)
	}
}

// observe counts a user's request.
func (c *curve) observe(r *request, now time.Time) {
	c.addActual(float64(r.bytes - r.bytesAlone))
	c.Alone, c.Images.Alone = c.Alone+float64(r.bytesAlone), c.Images.Alone+float64(r.bytesAlone)
	if r.pageView() {
		c.countView(r, now)
	}
}

// countView credits a page view to the numbers of links that would have had its page ready.
func (c *curve) countView(r *request, now time.Time) {
	asked := httpcache.Request{Method: r.Method, URL: r.URL, Header: r.RequestHeader(), Client: r.Client}
	var servable [httpcache.OnceLevels]bool
	for level := range httpcache.OnceLevels {
		own := c.model.cfg.SiteOnce.For(r.URL, level)
		servable[level] = r.CatalystHit() && level >= c.model.cfg.Once ||
			r.keptUnder(own) && r.meta.Check(asked, r.Access.Under(own), r.Time) == reason.None
	}
	prefetchedAt := c.useSimulated(r, servable, now)
	if !r.Click {
		return
	}
	c.Clicks, c.Images.Clicks = c.Clicks+1, c.Images.Clicks+1
	if c.Clicks >= halveAt {
		c.halve()
	}
	rank := -1
	switch from, _ := c.rankings.Get(view{r.Browser, hash(r.From)}); {
	case from == nil:
	case from.unread:
		c.Unread += one(servable[httpcache.OncePrivate] && r.alone != hitAlone)
	default:
		c.Ranked++
		rank = slices.Index(from.links, uint32(hash(r.URL)))
	}
	gainedAt := prefetchedAt // The page may also have been fetched for an earlier view.
	expired := !r.served() && r.storable && r.Pause >= r.lasts(c.model.cfg.OnceFor)
	if rank >= 0 && !expired {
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
	if gainedAt < MaxLinks && (servable[c.model.cfg.Once] || r.alone == hitAlone) {
		c.countSaving(r, gainedAt)
	}
}

// countSaving credits the time of a clicked page to the numbers of links above a rank. That of its resources follows
// when its load has ended.
func (c *curve) countSaving(r *request, rank int) {
	r.load.rank = rank
	if r.alone == hitAlone {
		return
	}
	seconds := r.tookAlone - min(r.tookAlone, hitTakes)
	if r.served() {
		seconds = r.tookAlone - r.took
	}
	for i := range imageSettings {
		c.Images.Steps[rank].Seconds[i] += seconds
	}
	if g := c.guessesFor(r.URL); rank < g.links {
		g.forecast.clicks, g.forecast.seconds = g.forecast.clicks+1, g.forecast.seconds+seconds
	}
}

func one(when bool) float64 {
	if when {
		return 1
	}
	return 0
}

func (c *curve) halve() {
	for level := range c.Levels {
		counts := &c.Levels[level]
		counts.Allowed, counts.Reads = counts.Allowed/2, counts.Reads/2
		for i, s := range counts.Steps {
			counts.Steps[i] = step{s.Covered / 2, s.Servable / 2, s.Gained / 2, s.Fetched / 2, s.Saved / 2}
		}
	}
	c.Images.halve()
	c.Ranked, c.Unread = c.Ranked/2, c.Unread/2
	c.Clicks, c.Alone, c.Fixed, c.Expected, c.Actual = c.Clicks/2, c.Alone/2, c.Fixed/2, c.Expected/2, c.Actual/2
}

// Curve is what each number of links would have brought.
type Curve struct {
	Clicks int64   `json:"clicks"`
	Points []Point `json:"points"` // The points run from one link to MaxLinks.
	Levels []Level `json:"levels"`
	// WithImages has the same points again for each of ImageCounts.
	WithImages []Point `json:"with_images"`
	// TimedClicks is how many of the clicks the times are from. It is fewer only after an upgrade.
	TimedClicks int64 `json:"timed_clicks"`
}

// Point gives shares of the clicks for one number of links, and the estimated traffic relative to Squid alone.
type Point struct {
	Links         int     `json:"links"`
	Covered       float64 `json:"covered"`  // A covered click was on one of that many best links of its page.
	Servable      float64 `json:"servable"` // A servable click is covered, and the cache rules allow a hit.
	Gained        float64 `json:"gained"`   // A gained click is a hit that Squid alone would miss.
	TrafficRatio  float64 `json:"traffic_ratio"`
	Images        int     `json:"images"`
	SavedPerClick float64 `json:"saved_seconds_per_click"`
}

// scale returns the factor that makes the simulated bytes agree with the real ones, once there are some.
func (c *curve) scale() float64 {
	if c.LiveBatches >= calibrateAfter && c.Expected > 0 && c.Actual > 0 {
		return c.Actual / c.Expected
	}
	return 1
}

// points adds up the steps, and leaves the times to withImages.
func (c *curve) points(level httpcache.ServeOnce) (points []Point) {
	var sum step
	var extra float64 // More links never cost less, though the estimate may say so.
	for i, s := range c.Levels[level].Steps {
		sum = step{sum.Covered + s.Covered, sum.Servable + s.Servable, sum.Gained + s.Gained, sum.Fetched + s.Fetched, sum.Saved + s.Saved}
		extra = max(extra, c.Fixed+c.Levels[level].Reads+c.scale()*sum.Fetched-sum.Saved)
		points = append(points, Point{i + 1, figure.Ratio(sum.Covered, c.Clicks), figure.Ratio(sum.Servable, c.Clicks),
			figure.Ratio(sum.Gained, c.Clicks), 1 + figure.Ratio(extra, c.Alone), c.model.cfg.Images, 0})
	}
	return points
}
