package gain

import (
	"net/netip"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/views"
)

// Config is the settings that the figures and the budget depend on.
type Config struct {
	Links, Images int
	Once          httpcache.ServeOnce
	OnceFor       httpcache.OnceLifetimes
	// A site's own value stays the same whatever the curve tries for the others.
	SiteLinks, SiteImages weburl.ByDomain[int]
	SiteOnce              weburl.ByDomain[httpcache.ServeOnce]
	DryRun                bool
	// CurveKey lists the settings that the curve depends on. The curve starts again when it changes.
	CurveKey string
	// LimitsKey lists the settings for all sites that can cost clicks. The counts of lost clicks start again when it changes.
	LimitsKey string
	// SiteKeys has the same for the sites that have settings of their own, by registrable domain.
	SiteKeys map[string]string
	Budget   float64 // Budget is a multiple of the traffic without catalyst. Zero means no limit.
}

// imagesFor returns the number of images that would come with a page, under each of the curve's settings.
func (cfg *Config) imagesFor(page weburl.URL) (counts [imageSettings]int) {
	tried := ImageCounts()
	for i, images := range append(tried[:], cfg.Images) {
		counts[i] = cfg.SiteImages.For(page, images)
	}
	return counts
}

// Engine is the part of engine.Engine that an Option uses.
type Engine interface {
	Now() time.Time
	Config() *engine.Config
	Pauses() *views.Pauses
	Fetchable(links []pagelinks.Target, most int, done func([]weburl.URL))
}

// Option passes the engine's events to the four parts. It runs inside the engine.
type Option struct {
	*Meter
	engine Engine
	model  *model
	curve  *curve
	budget *budget
}

// New returns an option that has seen nothing.
func New(e Engine, cfg Config) *Option {
	m := newModel(cfg, e.Pauses())
	o := &Option{Meter: newMeter(), engine: e, model: m, curve: newCurve(m), budget: &budget{model: m}}
	o.budget.start(cfg.Budget)
	m.loadEnded = func(l *load) {
		o.countLoad(l, e.Now())
		o.curve.countLoad(l)
	}
	return o
}

// Configure changes the settings.
func (o *Option) Configure(cfg Config) {
	old := o.model.cfg
	if cfg.Budget != old.Budget {
		o.budget.start(cfg.Budget)
	}
	if cfg.DryRun != old.DryRun { // A total over both kinds of run would say little of either.
		o.total, o.since = Counts{}, time.Time{}
		o.sites.RemoveFunc(func(string, *Site) bool { return true })
		o.curve.guesses = container.NewHashedLRU[string, guesses](maxSites)
	}
	o.forgetLimits(func(site string) bool {
		return cfg.LimitsKey != old.LimitsKey || cfg.SiteKeys[site] != old.SiteKeys[site]
	})
	if cfg.CurveKey != old.CurveKey {
		o.curve = newCurve(o.model)
	}
	o.model.cfg = cfg
}

// Plug implements engine.Option.
func (o *Option) Plug(h *engine.Hooks) {
	h.Budgets = append(h.Budgets, o)
	h.RankObservers = append(h.RankObservers, o)
	h.FetchObservers = append(h.FetchObservers, o)
	h.Tickers = append(h.Tickers, o)
	h.ClientForgetters = append(h.ClientForgetters, o)
	h.SiteForgetters = append(h.SiteForgetters, o)
}

// Observe implements engine.Budget. A node counts only the sites that it owns.
func (o *Option) Observe(line views.Request) {
	if line.URL == "" || line.Denied() || line.URL.Host() == accesslog.ProbeHost || !o.engine.Config().Mesh.Owns(line.Site()) {
		return
	}
	now := o.engine.Now()
	r := o.model.observe(line, now)
	o.countRequest(&r, now)
	o.curve.observe(&r, now)
	o.budget.observe(&r, now)
}

// Tick implements engine.Ticker.
func (o *Option) Tick(now time.Time) { o.model.endLoads(now) }

// Fetched implements engine.FetchObserver.
func (o *Option) Fetched(f engine.Fetch) {
	o.countFetch(f, o.model.fetched(f), o.engine.Now())
	o.curve.fetched(f)
	o.budget.spend(f.Bytes)
}

// Ranked implements engine.RankObserver.
func (o *Option) Ranked(r engine.Ranking) {
	if r.UnreadPrivate {
		o.curve.unreadPrivate(r)
		return
	}
	o.model.read(r)
	o.engine.Fetchable(r.Links, MaxLinks, func(links []weburl.URL) { o.curve.ranked(r, links, o.engine.Now()) })
}

// Admits implements engine.Budget.
func (o *Option) Admits(c engine.Candidate) bool { return o.budget.admits(c, o.engine.Now()) }

// Overspent implements engine.Budget.
func (o *Option) Overspent() bool { return o.budget.credit < 0 }

// LinksTaken returns how many links a page view takes. Under a budget it is the recent mean of those that the budget
// admitted, which leaves out those that a cache was known to have.
func (o *Option) LinksTaken() float64 { return o.budget.linksTaken() }

// Curve returns the curve so far.
func (o *Option) Curve() Curve {
	present := o.curve.points(o.model.cfg.Once)
	c := Curve{Clicks: int64(o.curve.Clicks), Points: o.curve.withImages(present, presentImages), Levels: o.curve.levels()}
	for setting := range presentImages {
		c.WithImages = append(c.WithImages, o.curve.withImages(present, setting)...)
	}
	c.TimedClicks = int64(o.curve.Images.Clicks)
	return c
}

// ForgetClient implements engine.ClientForgetter.
func (o *Option) ForgetClient(client netip.Addr) {
	o.model.loads.RemoveFunc(func(b views.Browser, _ *load) bool { return b.Client == client })
	o.curve.rankings.RemoveFunc(func(v view, _ *ranking) bool { return v.browser.Client == client })
}

// ForgetSite implements engine.SiteForgetter. Only the meter and the loads under way keep names; the rest has hashes and sums.
func (o *Option) ForgetSite(name string) {
	o.model.loads.RemoveFunc(func(_ views.Browser, l *load) bool { return l.page.Site() == name })
	o.model.sites.Remove(name)
	o.curve.guesses.Remove(name)
	o.dropFigures(name)
}
