// Package engine decides what to fetch. It does no I/O, starts no goroutine
// and is given its clock, so the daemon and a replay run the same decisions.
//
// An engine is not safe for concurrent use, and its World never calls back
// before it has returned.
package engine

import (
	"maps"
	"net/netip"
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/gain"
	"github.com/catalyst/catalyst/internal/hints"
	"github.com/catalyst/catalyst/internal/hoard"
	"github.com/catalyst/catalyst/internal/lead"
	"github.com/catalyst/catalyst/internal/longterm"
	"github.com/catalyst/catalyst/internal/mesh"
	"github.com/catalyst/catalyst/internal/serve/lookup"

	"github.com/catalyst/catalyst/internal/uplink"
)

// Budgets of the engine's tables, in bytes.
const (
	outlineBytes = 48 << 20
	readerBytes  = 16 << 20
	entryCost    = 200
)

// World is all that an engine can see and do.
type World interface {
	Now() time.Time
	After(d time.Duration, f func())

	// Held returns what the store has for u, fresh or not. Forget removes it.
	Held(u weburl.URL) (httpcache.Meta, bool)
	Forget(u weburl.URL)
	// Hoard has the store keep its copy of u for when the uplink is down, or no longer.
	Hoard(u weburl.URL, in bool)
	// Obstacle returns why nobody could be served u if it were fetched.
	Obstacle(u weburl.URL) reason.Reason

	// Each of these queues the job, calls its Begin when its turn comes, and if
	// that agrees calls its Done. FromOrigin stores what it may before that.
	FromStore(*Job)
	FromSquid(*Job)
	FromOrigin(*Job)
	// Policy fetches one of the files in which a site states its wishes.
	Policy(u weburl.URL, done func(*fetcher.Response, error))
}

// Config is what the admin chooses.
type Config struct {
	Links, Images int
	// Whether https, and plain HTTP, are fetched through Squid and into its cache.
	WarmHTTPS, WarmHTTP bool
	DryRun              bool // rank, but fetch only the opened pages
	Rules               *pagelinks.Rules
	Mesh                mesh.Mesh
	Cache               *lookup.Cache // what is known of readers, and of their copies

	History *predict.History  // nil for page order
	Planner *longterm.Planner // nil to keep nothing fresh
	Meter   *gain.Meter       // nil to measure nothing and hold no budget

	// For slow links. Each is nil when it is off.
	Hints         *hints.Book
	Leads         *lead.Share
	Load          *uplink.Load
	Uplink        *uplink.Watch
	Hoard         *hoard.Hoard
	HoardHours    hoard.Hours
	HoardHeaviest int // pages of the history

	// Ranked, if set, is shown each ranking that History makes. It must not keep the list.
	Ranked func(client netip.Addr, page weburl.URL, links []pagelinks.Target)
}

// Warms reports whether u is always fetched through Squid.
func (c Config) Warms(u weburl.URL) bool {
	return u.Secure() && c.WarmHTTPS || !u.Secure() && c.WarmHTTP
}

// Stats counts decisions and their results.
type Stats struct {
	Rounds       uint64 `json:"rounds"`
	LinksChosen  uint64 `json:"links_chosen"`
	Fetches      uint64 `json:"fetches"` // every request to an origin, the next two included
	PageReads    uint64 `json:"page_reads"`
	PolicyReads  uint64 `json:"policy_reads"`
	FetchedBytes int64  `json:"fetched_bytes"`
	Stored       uint64 `json:"stored"`
	Renewed      uint64 `json:"renewed"`   // those of Stored that needed only a 304
	Warmed       uint64 `json:"warmed"`    // fetched through Squid, into its cache
	Refreshes    uint64 `json:"refreshes"` // fetches to keep an object fresh
	KeptFresh    int    `json:"kept_fresh"`
	InStore      uint64 `json:"already_in_store"`
	InSquid      uint64 `json:"already_in_squid"`

	Skipped   reason.Counts `json:"skipped"`      // links and resources
	NotStored reason.Counts `json:"not_stored"`   // responses
	Unread    reason.Counts `json:"pages_unread"` // pages whose links are unknown, or only partly known
}

type readerKey struct {
	client netip.Addr
	agent  string
}

type keptOutline struct {
	*pagelinks.List
	expires httpcache.Timestamp
}

// Engine turns page views into fetches.
type Engine struct {
	cfg     Config
	world   World
	permits *polite.RobotsCache
	manners *polite.BackoffTable
	stats   Stats

	outlines  *container.LRU[weburl.URL, keptOutline]
	squids    []*squidView
	loadTimes container.HashedLRU[string, time.Duration]       // of pages, and of their hosts
	unsteady  container.HashedLRU[string, httpcache.Timestamp] // until when each host gets no leads
	wake      time.Time                                        // when refresh next runs
	weigh     time.Time                                        // when the heaviest pages are next chosen
	readers   *container.LRU[readerKey, *visit]
	fetching  map[weburl.URL][]*Job
	awaited   map[weburl.URL]*visit // pages known only from an ICP query

	servedOnce container.HashedLRU[weburl.URL, servedOnce]
	trials     trials
	serial     uint64 // of the latest job

	hoardFetches int
	commonest    vote
}

// New returns an engine.
func New(cfg Config, world World) *Engine {
	e := &Engine{
		cfg: cfg, world: world, manners: polite.NewBackoffTable(),
		stats:      Stats{Skipped: reason.Counts{}, NotStored: reason.Counts{}, Unread: reason.Counts{}},
		outlines:   container.NewLRU[weburl.URL, keptOutline](outlineBytes),
		readers:    container.NewLRU[readerKey, *visit](readerBytes),
		loadTimes:  container.NewHashedLRU[string, time.Duration](maxLoadTimes),
		unsteady:   container.NewHashedLRU[string, httpcache.Timestamp](maxUnsteady),
		servedOnce: container.NewHashedLRU[weburl.URL, servedOnce](maxServedOnce), trials: newTrials(),
		fetching: map[weburl.URL][]*Job{}, awaited: map[weburl.URL]*visit{},
	}
	e.permits = polite.NewRobotsCache(world.Now, e.fetchPolicy, func() *pagelinks.Rules { return e.cfg.Rules })
	return e
}

// Configure changes the settings, also for the work that waits.
func (e *Engine) Configure(cfg Config) {
	if cfg.HoardHeaviest != e.cfg.HoardHeaviest {
		e.weigh = time.Time{}
	}
	if cfg.Rules != e.cfg.Rules { // an outline holds their verdicts
		e.outlines = container.NewLRU[weburl.URL, keptOutline](outlineBytes)
	}
	e.cfg = cfg
	// What was refused under the old settings may be allowed under the new.
	e.permits.ForgetFailures()
	e.manners.SettingsChanged(e.world.Now())
}

// Stats returns a copy of the counts so far.
func (e *Engine) Stats() Stats {
	s := e.stats
	if e.cfg.Planner != nil {
		s.KeptFresh = e.cfg.Planner.Kept()
	}
	s.Skipped, s.NotStored, s.Unread = maps.Clone(s.Skipped), maps.Clone(s.NotStored), maps.Clone(s.Unread)
	return s
}

// Tick does what goes by the clock. It is to be called about once a second.
func (e *Engine) Tick() {
	e.cfg.Cache.Copies.Expire(e.world.Now())
	e.checkUplink()
	e.walk()
}

// Used tells the engine of a hit on u.
func (e *Engine) Used(u weburl.URL) {
	e.manners.RecordHit(u)
	e.trials.used(u, e.cfg.Links)
}

func (e *Engine) fetchPolicy(u weburl.URL, done func(*fetcher.Response, error)) {
	e.stats.Fetches++
	e.stats.PolicyReads++
	e.world.Policy(u, func(resp *fetcher.Response, err error) {
		e.reached(u, request.ReachOf(resp, err))
		if err == nil {
			e.stats.FetchedBytes += int64(len(resp.Body))
			e.measure(gain.Fetch{Purpose: gain.Policy, Bytes: int64(len(resp.Body))})
		}
		done(resp, err)
	})
}

func (e *Engine) outline(u weburl.URL, now time.Time) *pagelinks.List {
	if kept, ok := e.outlines.Get(u); ok && httpcache.At(now) < kept.expires {
		return kept.List
	}
	return nil
}

// keepOutline holds even that of an uncacheable page for a while, or a busy
// front page would be fetched again for each reader.
func (e *Engine) keepOutline(u weburl.URL, o *pagelinks.List, expires httpcache.Timestamp) {
	if expires == 0 {
		expires = httpcache.At(e.world.Now()).Add(time.Minute)
	}
	e.outlines.PutCost(u, keptOutline{o, expires}, len(u)+o.Size())
}
