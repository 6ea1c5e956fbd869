// Package hints names a page's likeliest links in its response, with Link: rel=prefetch. The browser
// then fetches them into its own cache while its link is idle. This is the pre-push of Jacobson and
// Cao, "Potential and Limits of Web Prefetching Between Low-Bandwidth Clients and Proxies".
package hints

import (
	"net/http"
	"net/netip"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/offer"
)

// Option chooses hints, and follows what browsers do with them. It runs inside the engine.
type Option struct {
	engine *engine.Engine
	offers offer.Table
	stats  Stats
}

// Stats counts the pages that were hinted, fetched by a browser, and then opened.
type Stats struct {
	Offered uint64 `json:"offered"`
	Pushed  uint64 `json:"pushed"`
	Used    uint64 `json:"used"`
}

// New returns an option that has hinted nothing yet.
func New(e *engine.Engine) *Option { return &Option{engine: e, offers: offer.NewTable()} }

// Plug implements engine.Option.
func (o *Option) Plug(h *engine.Hooks) {
	h.Interceptors = append(h.Interceptors, o)
	h.SourceChoosers = append(h.SourceChoosers, o)
	h.ClientForgetters = append(h.ClientForgetters, o)
}

// Stats returns the counts so far.
func (o *Option) Stats() Stats { return o.stats }

// ForgetClient implements engine.ClientForgetter.
func (o *Option) ForgetClient(client netip.Addr) {
	o.offers.Forget(func(k offer.Key) bool { return k.Client == client })
}

// Choose returns the pages to name in the response to a navigation.
func (o *Option) Choose(r httpcache.Request, access httpcache.Access) []weburl.URL {
	if o.engine.Config().DryRun {
		return nil
	}
	now := o.engine.Now()
	links := choose(r, o.engine.Likeliest(r, window), o.engine.Cache().Held, access, now)
	for _, u := range links {
		o.offers.Put(offer.Key{Client: r.Client, URL: u}, r.URL, true, now)
		o.stats.Offered++
	}
	return links
}

// NeedsStore implements engine.SourceChooser. Only a copy in the store can be hinted, and
// the likeliest pages are just those that Squid has already.
func (o *Option) NeedsStore(j *engine.Job) bool {
	return j.Kind == pagelinks.Page && j.Rank() <= perPage && !j.ThroughSquid && j.URL.Origin() == j.From.Origin()
}

// Intercept implements engine.Interceptor. It hides a browser's fetch of a hinted page, which is neither a
// user's request nor a hit. When a Referer shows that the page was opened, it tells the engine of that view.
func (o *Option) Intercept(r *accesslog.Record) bool {
	if r.URL == "" {
		return false
	}
	now := o.engine.Now()
	if hint := o.offers.Find(offer.Key{Client: r.Client, URL: r.URL}, now); hint != nil && r.Purpose != "" {
		if r.Status == http.StatusOK {
			hint.Fetched = new(*r)
			o.stats.Pushed++
		}
		return true
	} else if hint != nil {
		hint.Fetched = nil // The browser requested the page after all.
	}
	from, _ := weburl.Key(r.Referer)
	if hint := o.offers.Find(offer.Key{Client: r.Client, URL: from}, now); hint != nil && hint.Fetched != nil {
		line := *hint.Fetched
		hint.Fetched, line.Ahead = nil, line.Elapsed
		o.stats.Used++
		o.engine.ObserveUsedPrefetch(line, hint.From, httpcache.NoCookies, r.ShowsPage())
	}
	return false
}
