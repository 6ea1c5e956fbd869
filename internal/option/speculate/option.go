package speculate

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/offer"
	"github.com/catalyst/catalyst/internal/observe/views"
)

type settings struct {
	Config
	mesh engine.Mesh
}

// Option chooses the links, and follows what browsers do with them. Apart from service.go, it runs inside the engine.
type Option struct {
	engine   *engine.Engine
	inEngine func(func())
	now      func() time.Time

	cfg            atomic.Pointer[settings]
	visits         *visits
	origins        *origins
	ruled, refused atomic.Uint64
	notOffered     reason.Tally
	waiting        atomic.Int32

	pageHistory  pageHistory
	stats        Stats
	clicksMissed reason.Tally
	unspelled    *container.LRU[string, unspelledOn] // The key is the rule to add.
}

// New returns an option that lists nothing. The function inEngine has another run inside the engine, without waiting.
func New(e *engine.Engine, inEngine func(func())) *Option {
	o := &Option{engine: e, inEngine: inEngine, now: e.Now, visits: newVisits(), origins: newOrigins(), pageHistory: newPageHistory()}
	o.cfg.Store(&settings{})
	o.unspelled = container.NewLRU[string, unspelledOn](maxUnspelled)
	return o
}

// Configure changes the settings.
func (o *Option) Configure(cfg Config, mesh engine.Mesh) {
	if old := o.cfg.Swap(&settings{cfg, mesh}); !slices.Equal(old.Listed.Rules, cfg.Listed.Rules) {
		o.unspelled = container.NewLRU[string, unspelledOn](maxUnspelled)
	}
	if len(cfg.Listed.Rules) == 0 { // The option is not plugged in, so `catalyst forget` would not reach what it knows.
		o.pageHistory = newPageHistory()
		o.visits.forget(func(offer.Key) bool { return true })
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

// ForgetClient implements engine.ClientForgetter.
func (o *Option) ForgetClient(client netip.Addr) {
	o.pageHistory.forgetClient(client)
	o.visits.forget(func(k offer.Key) bool { return k.Client == client })
}

// ForgetSite implements engine.SiteForgetter.
func (o *Option) ForgetSite(site string) {
	o.pageHistory.forgetSite(site)
	o.visits.forget(func(k offer.Key) bool { return k.URL.Site() == site })
	o.unspelled.RemoveFunc(func(_ string, u unspelledOn) bool { return u.site == site })
}

// Wants implements engine.ViewReader. It wants only the views for which a browser has been given a ticket.
func (o *Option) Wants(client netip.Addr, page weburl.URL) engine.Interest {
	switch _, pending := o.visits.choice(offer.Key{Client: client, URL: page}, o.now()); {
	case pending == nil:
		return engine.NoInterest
	case o.needsCopy(page):
		return engine.AllLinks
	default:
		return engine.CachedLinks
	}
}

// needsCopy reports whether a page is worth an anonymous request, which costs traffic and which many sites count as a view.
func (o *Option) needsCopy(page weburl.URL) bool {
	cfg := o.cfg.Load()
	if o.origins.readInVain(page, o.now()) {
		return cfg.NeedsCopy(page, 0)
	}
	return cfg.NeedsCopy(page, o.engine.BrowserLinks(page, cfg.AtOnce))
}

// Read implements engine.ViewReader. It makes the page's choice.
func (o *Option) Read(v engine.View) {
	o.engine.WithPermissions(v.Page, func(permissions engine.Permissions) {
		p := o.page(v.Client, v.Page, v.Content, v.Place())
		p.Permissions = permissions
		c, verdicts := o.cfg.Load().Choose(p)
		o.visits.decide(offer.Key{Client: v.Client, URL: v.Page}, c, o.now())
		o.countLinks(v.Content, verdicts)
		if v.Fetched && p.AtOnce > 0 {
			o.origins.noteReading(v.Page, c.seen && len(c.atOnce) > 0, o.now())
		}
		for i, u := range c.atOnce {
			v.FetchResources(u, i+1)
		}
	})
}

// page gathers what the engine knows of a page view, apart from the site's permissions.
func (o *Option) page(client netip.Addr, u weburl.URL, content *pagelinks.List, place *predict.Place) Page {
	now := o.now()
	common := func(u weburl.URL) bool { return o.pageHistory.common(client, u, now) }
	return Page{
		URL: u, Content: content, Clicked: o.pageHistory.clickedFrom(client, u, now), AtOnce: o.engine.BrowserLinks(u, o.cfg.Load().AtOnce),
		Barred: func(link weburl.URL) reason.Reason { return o.origins.barred(link, now) },
		Rank: func(links []pagelinks.Target) []pagelinks.Target {
			if history := o.engine.Config().History; history != nil {
				links = predict.Targets(history.RankDisclosed(place, &pagelinks.List{Links: links}, common))
			}
			for i, t := range links {
				if common(t.URL) { // Three other clients opened it, so it is not demoted as navigation.
					links[i].Role = pagelinks.Plain
				}
			}
			return links
		},
	}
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
	// The ICAP service refuses a prefetch with 503. Beside filters Squid refuses it for us, with 403.
	if r.Hierarchy == "HIER_NONE" && (r.Status == http.StatusServiceUnavailable || r.Status == http.StatusForbidden) {
		return true
	}
	made := o.visits.recordPrefetch(r, o.now())
	if made == nil {
		return false
	}
	o.stats.Made++
	if !r.SquidHit() && !r.CatalystHit() {
		o.stats.Bytes += r.Size
		o.engine.CountBrowserPrefetch(weburl.URL(strings.Clone(string(r.URL))), r.Size, made.AtOnce)
	}
	o.judge(r)
	if made.Clicked {
		o.use(made)
	}
	return true
}

// use tells the engine of the page view that a prefetch stood in for. It counts as a hit.
func (o *Option) use(used *offer.Offer) {
	o.stats.Used++
	line := *used.Fetched
	// A page asks for its rules as soon as it is shown. If that follows closely on the prefetch's end, the user had been
	// waiting for it, and gained only the time by which a pointer usually rests longer than the browser demands.
	const shownWithin, usualLead = 250 * time.Millisecond, 100 * time.Millisecond
	if line.ByBrowser, line.Ahead = true, line.Elapsed; o.now().Sub(line.Time) < shownWithin {
		line.Ahead = min(line.Elapsed, usualLead)
	}
	o.engine.Used(line.URL)
	o.engine.ObserveUsedPrefetch(line, used.From, o.engine.Cache().CookieRule.LoggedAccess(used.Fetched, o.now()), false)
}

// Observe implements engine.Observer. It gathers the evidence about listed pages.
func (o *Option) Observe(r views.Request) {
	cfg := o.cfg.Load()
	if r.URL == "" || r.Method != http.MethodGet || !r.Navigation() || !r.Client.IsValid() || !cfg.Listed.HasHost(r.URL) {
		return
	}
	within := r.Click && r.From != "" && r.From.Origin() == r.URL.Origin()
	if within && !r.ByBrowser && !r.CatalystHit() && !r.SquidHit() && cfg.on(r.URL) && !unsupportedAgent(r.UserAgent) {
		o.countMissedClick(r)
	}
	if cfg.Listed.Link(cfg.Rules, r.URL, r.URL) != reason.None || !o.judge(r.Record) || r.Kind != views.PageView ||
		o.engine.Config().NoLearning.Has(r.Client) {
		return
	}
	if o.pageHistory.recordView(r.Client, r.URL, o.now()) { // Any page redirects a user whose login has lapsed.
		o.origins.acquit(r.URL)
	}
	if within && cfg.Listed.Has(r.From) {
		o.pageHistory.recordClick(r.Client, r.From, r.URL, o.now())
	}
}

// judge takes a URL out if its response was more than a page to read, and reports whether it was an ordinary one. A
// client that has no cookies is given a session or sent to the login by any URL, which shows nothing.
func (o *Option) judge(r *accesslog.Record) (ordinary bool) {
	known := r.Cookies() == cookies.Other || r.Authorization
	if known && r.FromOrigin() && !r.ByBrowser && (r.Status == http.StatusOK && r.Page() || r.Status == http.StatusNotModified) {
		o.origins.notePage(r.URL, r.SetCookie)
	}
	found := noSuspicion
	switch succeeded := r.Status >= http.StatusOK && r.Status < http.StatusMultipleChoices; {
	case httpcache.IsRedirect(r.Status) && (known || r.Purpose != ""), succeeded && !r.Page():
		found = noPage
	case known && r.SetCookie && !r.SetsHarmless && !o.origins.renews(r.URL):
		found = setCookie
	}
	if found != noSuspicion {
		o.origins.suspect(r.URL, found)
		o.pageHistory.recordSuspect(r.URL)
	}
	return found == noSuspicion
}
