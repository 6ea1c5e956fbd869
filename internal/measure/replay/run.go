package replay

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/keep/index"
	"github.com/catalyst/catalyst/internal/operate/wiring"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/parser"
)

const (
	hitTakes    = 2 * time.Millisecond
	maxClients  = 200_000
	rankedBytes = 8 << 20
)

// tally is what a run counts.
type tally struct {
	requests, cached, prefetched, partial, shadowed int64
	views, viewsKnown                               int64
	clicks, covered, servable                       int64
	demandBytes, usedBytes, used                    int64
	waited                                          float64 // seconds
	linkedKnown                                     float64
	engine                                          engine.Stats
	mile                                            lastMileTally

	// With every click foreseen, and nothing else fetched.
	perfectHits   int64
	perfectWaited float64
}

type lastPage struct {
	url     weburl.URL
	at      time.Time
	clicked bool
}

type view struct {
	client netip.Addr
	page   uint64
}

// run plays the log's requests against one setting.
type run struct {
	*world
	tally
	engine *engine.Engine // nil for Squid alone
	link   *lastMileLinks // nil without a last mile
	last   *container.LRU[netip.Addr, *lastPage]
	ranked *rankings
}

func (r *Replay) newRun(point Setting) *run {
	n := &run{world: newWorld(r, point.Links > 0), last: container.NewLRU[netip.Addr, *lastPage](maxClients)}
	if mile := r.cfg.Model.LastMile; mile.Rate > 0 {
		n.link = newLastMileLinks(mile)
	}
	s := r.settingsAt(point)
	learning := s.Learning(s.Policy)
	parts := wiring.Parts{
		World: n.world, Store: n.store, History: predict.New(learning), MeterOnlyForBudget: true, UplinkChanged: func(bool) {},
		Used:       func(u weburl.URL) { n.engine.Used(u) },
		LinkReader: func(x pagelinks.Extractor) request.LinkReader { return x.Read },
	}
	if learning.Parts != 0 {
		n.ranked = &rankings{most: 2 * s.Links, byView: container.NewLRU[view, []pagelinks.Target](rankedBytes)}
		parts.Extra = []engine.Option{n.ranked}
	}
	n.system = wiring.New(parts, s)
	if point != (Setting{}) {
		n.engine = n.system.Engine
	}
	return n
}

func (n *run) request(r *accesslog.Record, headers bool) {
	n.runTo(r.Time.Add(-r.Elapsed), n.dispatch)
	n.requests++
	if n.link != nil && n.buffered(r) {
		return
	}
	req := httpcache.Request{Method: r.Method, URL: r.URL, Client: r.Client}
	access := httpcache.NoCookies
	if headers {
		req.Header, access = r.RequestHeader(), n.system.Cache.CookieRule.LoggedAccess(r, n.now).Under(n.system.Cache.Level())
	}
	kind := parser.Image
	if r.Page() {
		kind = pagelinks.Page
	}
	var o *object
	if r.Method == http.MethodGet && (r.Status == http.StatusOK || r.Status == http.StatusNotModified) && !stripped(r.URL) {
		o = n.web.get(r.URL, kind)
	}
	servable := o != nil && o.why == reason.None && o.meta.Again(prefetchHeader(req, o), n.now).Check(req, access, n.now) == reason.None
	foreseeable := n.follow(r, o, servable)

	r.Result, r.Hierarchy, r.ByICAP = "TCP_MISS", "", false
	takes, by := hitTakes, fromOrigin
	if o != nil {
		by = n.answer(r, req, access)
	}
	if by != fromCache {
		takes = n.web.takes(r.Size)
		n.demandBytes += r.Size
	}
	if n.link != nil {
		n.link.Sent(r, takes, foreseeable && takes == hitTakes)
		n.hint(r, req, access)
	}
	n.waited += takes.Seconds()
	if takes == hitTakes || foreseeable && servable {
		n.perfectHits++
		n.perfectWaited += hitTakes.Seconds()
	} else {
		n.perfectWaited += takes.Seconds()
	}
	n.After(takes, func() { n.ended(r, req, o, headers, by) })
}

// prefetchHeader returns the fields that a prefetch for req would have had, if o varies by any.
func prefetchHeader(req httpcache.Request, o *object) http.Header {
	if !o.meta.Varies() {
		return nil
	}
	header := req.Header.Clone()
	delete(header, "Cookie")
	return header
}

// follow keeps track of visits and counts clicks. It reports whether the
// request is a click, or for part of a page that was clicked on.
func (n *run) follow(r *accesslog.Record, o *object, servable bool) bool {
	last, _ := n.last.Get(r.Client)
	if last == nil || n.now.Sub(last.at) > predict.VisitGap {
		last = &lastPage{}
	}
	if !r.View() {
		return last.clicked
	}
	if n.views++; o != nil && o.saved {
		n.viewsKnown++
	}
	from, _ := weburl.Key(r.Referer)
	if !n.web.survey.referers && last.url != r.URL {
		from = last.url
	}
	clicked := from != "" || r.Referer != ""
	n.last.Put(r.Client, &lastPage{weburl.URL(strings.Clone(string(r.URL))), n.now, clicked})
	if !clicked {
		return false
	}
	if n.clicks++; n.engine != nil && from != "" && n.covers(n.chosen(r.Client, from), r.URL) {
		if n.covered++; servable {
			n.servable++
		}
	}
	return true
}

// chosen returns the ranking that was made when the client opened the page, and so before the click.
func (n *run) chosen(client netip.Addr, page weburl.URL) []pagelinks.Target {
	if n.ranked != nil {
		links, _ := n.ranked.byView.Get(view{client, id(page)})
		return links
	}
	if o := n.web.get(page, pagelinks.Page).outline; o != nil {
		return o.Links
	}
	return nil
}

// source is where a response came from.
type source uint8

const (
	fromOrigin   source = iota
	afterRefusal        // from the origin, after a sibling's HIT and 504, so that Squid does not keep it
	fromCache
)

// answer looks in the caches as Squid would, and marks r with the one that had it.
func (n *run) answer(r *accesslog.Record, req httpcache.Request, access httpcache.Access) source {
	c, inSquid := n.squid.Get(id(r.URL))
	if inSquid = inSquid && c.Selects(req.Header); inSquid && c.Fresh(n.now) && !r.Authorization {
		if c.warmed {
			n.prefetchedHit(c.Entry, !c.Used)
			c.Used = true
		} else {
			n.cached++
		}
		r.Result = "TCP_HIT"
		return fromCache
	}
	cache, known, head := n.system.Cache, func(httpcache.Request) httpcache.Access { return access }, req
	head.Method = http.MethodHead
	why := cache.AnswerAs(head, known, func(httpcache.Response) {})
	sibling := !r.URL.Secure()
	asked := !sibling || why != reason.Absent && why != reason.Stale && !inSquid && !r.Authorization && !(cache.Has([]byte(r.URL)) && !cache.Offers([]byte(r.URL)))
	switch {
	case why == reason.None && asked:
		cache.AnswerAs(req, known, func(httpcache.Response) {})
		n.prefetchedHit(n.store.lastUsed, !n.store.lastUsed.Used)
		r.Hierarchy = "SIBLING_HIT"
		return fromCache
	case why == reason.None && inSquid: // Squid revalidates with the origin, and asks no sibling
		n.shadowed++
	case n.wanted[r.URL] > 0:
		n.partial++
	}
	if asked && r.Cookies() == cookies.Other {
		cache.Passed(req)
	}
	if asked && sibling {
		cache.Refused(req)
		return afterRefusal
	}
	return fromOrigin
}

func (n *run) prefetchedHit(e index.Entry, first bool) {
	if n.prefetched++; first {
		n.used++
		n.usedBytes += e.Size - storedSize(0)
	}
}

// ended is when Squid has the response, and logs it.
func (n *run) ended(r *accesslog.Record, req httpcache.Request, o *object, headers bool, by source) {
	access := httpcache.NoCookies
	if headers {
		access = n.system.Cache.Observe(r, false) // with the time in the log, which its dates go by
	}
	if r.Time = n.now; !headers && o != nil {
		r.CacheControl = o.cacheControl
	}
	if r.Unsafe() {
		n.squid.Remove(id(r.URL))
	} else if o != nil && r.Status == http.StatusOK && by == fromOrigin {
		t := o.terms
		if headers {
			t = assess(r, httpcache.OnceOff)
		}
		if t.why == reason.None && !t.meta.Is(httpcache.Once) {
			c := &squidCopy{Entry: index.Entry{Meta: t.meta.Again(req.Header, n.now)}}
			n.squid.PutCost(id(r.URL), c, int(storedSize(r.Size)))
		}
	}
	if n.engine != nil {
		n.engine.Observe(r, access)
	}
}

func (n *run) finish() tally {
	n.runTo(n.now.Add(time.Hour), n.dispatch)
	if n.engine != nil {
		n.tally.engine = n.engine.Stats()
	}
	if n.link != nil {
		n.mile = n.link.lastMileTally
	}
	n.linkedKnown = 1 - ratio(n.pages-n.pagesKnown, n.pages)
	return n.tally
}

// rankings is an engine option that remembers each page view's best links.
type rankings struct {
	most   int
	byView *container.LRU[view, []pagelinks.Target]
}

func (r *rankings) Plug(h *engine.Hooks) { h.RankObservers = append(h.RankObservers, r) }

func (r *rankings) Ranked(ranking engine.Ranking) {
	if !ranking.UnreadPrivate {
		links := slices.Clone(ranking.Links[:min(len(ranking.Links), r.most)])
		r.byView.PutCost(view{ranking.Client, id(ranking.Page)}, links, 150+24*len(links))
	}
}

// covers reports whether u is among the links that a page view takes from a ranking, as far as their sites are known to allow them.
func (n *run) covers(ranked []pagelinks.Target, u weburl.URL) bool {
	left := n.engine.Config().Links
	for _, t := range ranked {
		switch {
		case left == 0:
			return false
		case n.engine.SiteRefusal(t.URL) != reason.None:
		case t.URL == u:
			return true
		default:
			left--
		}
	}
	return false
}
