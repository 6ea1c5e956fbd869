package speculate

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/views"
)

const maxHosts = 10_000

// Stats counts what browsers did with the rules. Its JSON names must not change between releases.
type Stats struct {
	Rules   []string `json:"rules"`
	Pages   uint64   `json:"pages"` // Pages counts the page views that were given links to prefetch.
	Made    uint64   `json:"made"`
	Used    uint64   `json:"used"`
	Bytes   int64    `json:"bytes"`   // The prefetches took these from origins.
	Refused uint64   `json:"refused"` // Refused counts prefetches of a URL that was not offered, such as a redirect's target.
}

type settings struct {
	Config
	mesh engine.Mesh
	on   bool
}

// Option chooses the links, and follows what browsers do with them. Apart from service.go, it runs inside the engine.
type Option struct {
	engine   *engine.Engine
	inEngine func(func())
	now      func() time.Time

	cfg            atomic.Pointer[settings]
	visits         *visits
	ruled, refused atomic.Uint64
	waiting        atomic.Int32

	pageHistory pageHistory
	stats       Stats
}

// New returns an option that lists nothing. The function inEngine has another run inside the engine, without waiting.
func New(e *engine.Engine, inEngine func(func())) *Option {
	o := &Option{
		engine: e, inEngine: inEngine, now: e.Now,
		visits: newVisits(), pageHistory: newPageHistory(),
	}
	o.cfg.Store(&settings{})
	return o
}

// Configure changes the settings. A dry run gives no rules.
func (o *Option) Configure(cfg Config, mesh engine.Mesh, dryRun bool) {
	o.cfg.Store(&settings{cfg, mesh, !dryRun && cfg.Links > 0})
	if len(cfg.Listed.Rules) == 0 { // The option is not plugged in, so `catalyst forget` would not reach what it knows.
		o.pageHistory = newPageHistory()
		o.visits.forget(func(key) bool { return true })
	}
}

// Plug implements engine.Option.
func (o *Option) Plug(h *engine.Hooks) {
	h.Interceptors = append(h.Interceptors, o)
	h.Observers = append(h.Observers, o)
	h.ViewReaders = append(h.ViewReaders, o)
	h.ClientForgetters = append(h.ClientForgetters, o)
	h.SiteForgetters = append(h.SiteForgetters, o)
}

// Stats returns the counts so far, or nil if nothing is listed.
func (o *Option) Stats() *Stats {
	stats := o.stats
	stats.Rules, stats.Pages, stats.Refused = o.cfg.Load().Listed.Rules, o.ruled.Load(), o.refused.Load()
	if len(stats.Rules) == 0 {
		return nil
	}
	return &stats
}

// ForgetClient implements engine.ClientForgetter.
func (o *Option) ForgetClient(client netip.Addr) {
	o.pageHistory.forgetClient(client)
	o.visits.forget(func(k key) bool { return k.client == client })
}

// ForgetSite implements engine.SiteForgetter.
func (o *Option) ForgetSite(site string) {
	o.pageHistory.forgetSite(site)
	o.visits.forget(func(k key) bool { return k.url.Site() == site })
}

// Wants implements engine.ViewReader. A page is read only for a browser that has been given a ticket.
func (o *Option) Wants(client netip.Addr, page weburl.URL) bool {
	_, pending := o.visits.choice(key{client, page}, o.now())
	return pending != nil
}

// Read implements engine.ViewReader. It chooses the page's links.
func (o *Option) Read(v engine.View) {
	page, ranked := key{v.Client, v.Page}, o.rank(v)
	if len(ranked) == 0 {
		o.visits.decide(page, Choice{}, o.now())
		return
	}
	v.WithPermissions(func(permission func(weburl.URL) polite.Permission) {
		var c Choice
		if permission != nil {
			c = o.cfg.Load().Choose(ranked, o.engine.BrowserLinks(v.Page, AtOnce), permission)
		}
		c.unseen = v.Content.NeedsLogin
		o.visits.decide(page, c, o.now())
		for i, u := range c.AtOnce {
			v.FetchResources(u, i+1)
		}
	})
}

func (o *Option) rank(v engine.View) (ranked []pagelinks.Target) {
	cfg, now := o.cfg.Load(), o.now()
	common := func(u weburl.URL) bool { return o.pageHistory.common(v.Client, u, now) }
	switch {
	case v.Content == nil:
	case v.Content.NeedsLogin:
		for _, u := range o.pageHistory.clickedFrom(v.Client, v.Page, now) {
			if cfg.Listed.Link(cfg.Rules, u, v.Page, true) == reason.None {
				ranked = append(ranked, pagelinks.Target{URL: u})
			}
		}
	default:
		ranked = v.Rank(cfg.Candidates(v.Page, v.Content), common)
		for i, t := range ranked {
			if common(t.URL) { // Three other clients opened it, so it is not demoted as navigation.
				ranked[i].Role = pagelinks.Plain
			}
		}
	}
	return slices.DeleteFunc(ranked, func(t pagelinks.Target) bool { return o.pageHistory.isSuspect(t.URL) })
}

// Intercept implements engine.Interceptor. It hides the requests for rules and those that rules cause, since no user
// made them.
func (o *Option) Intercept(r *accesslog.Record) bool {
	if r.URL == "" || !o.Concerns(r.URL, r.Purpose != "") {
		return false
	}
	if strings.HasPrefix(r.URL.Path(), accesslog.RulesPath) {
		return true
	}
	if r.Purpose == "" {
		return false
	}
	if r.Hierarchy == "HIER_NONE" && r.Status == http.StatusServiceUnavailable { // The ICAP service has refused it.
		return true
	}
	p, clicked := o.visits.recordPrefetch(r, o.now())
	if p == nil {
		return false
	}
	o.stats.Made++
	if !r.SquidHit() && !r.CatalystHit() {
		o.stats.Bytes += r.Size
		o.engine.CountBrowserPrefetch(weburl.URL(strings.Clone(string(r.URL))), r.Size, p.atOnce)
	}
	if suggestsSideEffect(r) {
		o.recordSuspect(r.URL)
	}
	if clicked {
		o.use(p)
	}
	return true
}

// use tells the engine of the page view that a prefetch stood in for. It counts as a hit.
func (o *Option) use(p *prefetch) {
	o.stats.Used++
	if p.atOnce {
		o.engine.Used(p.line.URL)
	}
	line := *p.line
	line.ByBrowser = true
	o.engine.ObserveUsedPrefetch(line, p.from, o.engine.Cache().CookieRule.LoggedAccess(p.line, o.now()), false)
}

// Observe implements engine.Observer. It gathers the evidence about listed pages.
func (o *Option) Observe(r views.Request) {
	cfg := o.cfg.Load()
	if r.URL == "" || r.Method != http.MethodGet || !r.Navigation() || !r.Client.IsValid() || !cfg.Listed.Has(r.URL) ||
		cfg.Listed.Link(cfg.Rules, r.URL, r.URL, false) != reason.None {
		return
	}
	switch {
	case suggestsSideEffect(r.Record):
		o.recordSuspect(r.URL)
	case r.Kind == views.PageView && !o.engine.Config().NoLearning.Has(r.Client):
		o.pageHistory.recordView(r.Client, r.URL, o.now())
		if r.Click && r.From != "" && r.From.Origin() == r.URL.Origin() && cfg.Listed.Has(r.From) {
			o.pageHistory.recordClick(r.Client, r.From, r.URL, o.now())
		}
	}
}

func (o *Option) recordSuspect(u weburl.URL) {
	o.pageHistory.recordSuspect(u)
	o.visits.withdraw(u, o.now())
}

// suggestsSideEffect reports whether a response was more than a page to read. A client that has no cookies is given a session or
// sent to the login by any URL, which shows nothing.
func suggestsSideEffect(r *accesslog.Record) bool {
	known := r.Cookies() == cookies.Other || r.Authorization
	redirected := httpcache.IsRedirect(r.Status)
	return known && (redirected || r.SetCookie) || r.Status >= http.StatusOK && r.Status < http.StatusMultipleChoices && !r.Page() ||
		r.Purpose != "" && redirected
}
