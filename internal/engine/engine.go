package engine

import (
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/views"
	"github.com/catalyst/catalyst/internal/serve/lookup"
)

// These are the sizes of the engine's tables, in bytes.
const (
	linkListBytes = 32 << 20
	lastViewBytes = 32 << 20
)

// World is the clock and the network. It never calls the engine back before its own method has returned.
type World interface {
	Now() time.Time
	After(d time.Duration, f func())

	// Obstacle returns why a copy of u in the store could not be served, such as a full disk.
	Obstacle(u weburl.URL) reason.Reason

	// Each of these queues the job and calls its Begin when its turn comes. If Begin returns
	// true, it then calls Done. FromOrigin stores what it may before it calls Done.
	FromStore(*Job)
	FromSquid(*Job)
	FromOrigin(*Job)
	// CheckSquid treats a check in the same way, or calls its Drop if the queue is full.
	CheckSquid(*SquidCheck)

	// FetchPolicy fetches robots.txt or traffic advice, ahead of all jobs.
	FetchPolicy(u weburl.URL, throughSquid bool, done func(*fetcher.Response, error))
}

// History is the part of predict.History that the engine and its options use.
type History interface {
	Observe(v predict.View, pages func(weburl.URL) *pagelinks.List) *predict.Place
	Robot(b views.Browser, now time.Time)
	Read(u weburl.URL, list *pagelinks.List)
	Page(u weburl.URL, site string) reason.Reason
	Foresee(predict.View) *predict.Place
	// Rank returns a slice that the caller must not change.
	Rank(*predict.Place, *pagelinks.List) []predict.Choice
	RankDisclosed(p *predict.Place, list *pagelinks.List, common func(weburl.URL) bool) []predict.Choice
	MostVisited(n int) []weburl.URL
}

// Config is what the admin chooses.
type Config struct {
	Links, Images         int
	SiteLinks, SiteImages weburl.ByDomain[int]
	Limits                Limits
	// These say which schemes are fetched through Squid and into its cache.
	HTTPSThroughSquid, HTTPThroughSquid bool
	DryRun                              bool // Links are ranked, but only opened pages are fetched.
	AnySite                             bool // Links to other sites are fetched too.
	LinksAhead                          bool // LinksAhead has the links of prefetched pages read too, which Likeliest needs.
	Rules                               *pagelinks.Rules
	Mesh                                Mesh
	History                             History        // With none, links are taken in page order.
	NoLearning                          predict.Except // Options learn nothing from these clients either.
	Hooks
}

// LinksFor returns how many links a view of a page takes. With none, its whole site is left out. A general setting of
// zero stops every site, since that is how an admin stops catalyst at once.
func (c *Config) LinksFor(page weburl.URL) int {
	if c.Links == 0 {
		return 0
	}
	return c.SiteLinks.For(page, c.Links)
}

// ImagesFor returns how many images come with a page.
func (c *Config) ImagesFor(page weburl.URL) int { return c.SiteImages.For(page, c.Images) }

func (c *Config) throughSquid(u weburl.URL) bool {
	return u.Secure() && c.HTTPSThroughSquid || !u.Secure() && c.HTTPThroughSquid
}

// Engine turns page views into fetches.
type Engine struct {
	cfg     Config
	world   World
	cache   *lookup.Cache
	robots  *polite.RobotsCache
	backoff *polite.BackoffTable
	tracker *views.Tracker
	stats   Stats

	linkLists *container.LRU[weburl.URL, cachedLinks]
	lastViews *container.LRU[views.Browser, *pageView]
	queried   map[weburl.URL]*pageView // queried holds the page views that are known only from an ICP query.
	fetching  map[weburl.URL][]*Job
	squids    []*squidView
	loadTimes container.HashedLRU[string, time.Duration] // The keys are URLs and hosts.

	servedOnce container.HashedLRU[weburl.URL, servedOnce]
	trials     trials
	lastSerial uint64

	fates       *container.LRU[uint64, fate]
	byteRate    float64 // byteRate is the bytes that have lately been fetched in a second.
	bytesAtTick int64
}

// New returns an engine that needs Configure before it is used.
func New(world World, cache *lookup.Cache) *Engine {
	e := &Engine{
		world: world, cache: cache, backoff: polite.NewBackoffTable(), tracker: views.NewTracker(),
		stats:      Stats{Skipped: reason.Counts{}, NotStored: reason.Counts{}, Unread: reason.Counts{}},
		lastViews:  container.NewLRU[views.Browser, *pageView](lastViewBytes),
		queried:    map[weburl.URL]*pageView{},
		fetching:   map[weburl.URL][]*Job{},
		loadTimes:  container.NewHashedLRU[string, time.Duration](maxLoadTimes),
		servedOnce: container.NewHashedLRU[weburl.URL, servedOnce](maxServedOnce),
		trials:     newTrials(),
		fates:      container.NewLRU[uint64, fate](maxFates),
	}
	e.robots = polite.NewRobotsCache(world.Now, e.FetchPolicy, func() *pagelinks.Rules { return e.cfg.Rules })
	return e
}

// Configure changes the settings, also for the jobs that are waiting.
func (e *Engine) Configure(cfg Config) {
	if cfg.Rules != e.cfg.Rules { // The lists hold the verdicts of the old rules.
		e.linkLists = container.NewLRU[weburl.URL, cachedLinks](linkListBytes)
	}
	e.cfg, e.tracker.AnySite = cfg, cfg.AnySite
	// What was refused under the old settings may be allowed under the new.
	e.robots.ForgetFailures()
	e.backoff.SettingsChanged(e.Now())
}

// Config returns the settings in force. The caller must not change them.
func (e *Engine) Config() *Config { return &e.cfg }

// Pauses returns how long users read before they click. The caller must not change it.
func (e *Engine) Pauses() *views.Pauses { return &e.tracker.Pauses }

// Cache returns the cache that the engine fills.
func (e *Engine) Cache() *lookup.Cache { return e.cache }

// Now returns the time in the engine's world.
func (e *Engine) Now() time.Time { return e.world.Now() }

// After calls f once d has passed.
func (e *Engine) After(d time.Duration, f func()) { e.world.After(d, f) }

// Tick does what goes by the clock. Call it about once a second.
func (e *Engine) Tick() {
	now := e.Now()
	e.cache.Copies.Expire(now)
	e.byteRate, e.bytesAtTick = (4*e.byteRate+float64(e.stats.FetchedBytes-e.bytesAtTick))/5, e.stats.FetchedBytes
	for _, t := range e.cfg.Tickers {
		t.Tick(now)
	}
}

// Used tells the engine of a hit on u.
func (e *Engine) Used(u weburl.URL) {
	e.backoff.RecordHit(u)
	e.trials.used(u, e.cfg.LinksFor(u))
}

// Paused returns why u's host must get no request at all just now.
func (e *Engine) Paused(u weburl.URL) reason.Reason { return e.backoff.Paused(u, e.Now()) }

// SiteRefusal returns why u's robots.txt or traffic advice forbids it, as far as those are known.
func (e *Engine) SiteRefusal(u weburl.URL) reason.Reason {
	permission, _ := e.robots.Lookup(u)
	return permission.Why
}

// FetchPolicy fetches robots.txt or traffic advice. It makes no checks of its own.
func (e *Engine) FetchPolicy(u weburl.URL, done func(*fetcher.Response, error)) {
	e.stats.Fetches++
	e.stats.PolicyReads++
	e.world.FetchPolicy(u, e.cfg.throughSquid(u), func(resp *fetcher.Response, err error) {
		f := Fetch{URL: u, Class: ClassPolicy, Reach: request.ReachOf(resp, err)}
		if err == nil {
			f.Bytes = int64(len(resp.Body))
		} else {
			f.Bytes = request.Failure(err).Bytes
		}
		e.countFetch(f)
		done(resp, err)
	})
}

func (e *Engine) countFetch(f Fetch) {
	e.stats.FetchedBytes += f.Bytes
	for _, o := range e.cfg.FetchObservers {
		o.Fetched(f)
	}
}
