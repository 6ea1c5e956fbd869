package replay

import (
	"cmp"
	"net/http"
	"net/netip"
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
	requests, cached, prefetched, partial, staleInSquid int64
	loggedHits                                          int64
	views, viewsKnown, arrivals                         int64
	clicks, covered, servableClicks, servedClicks       int64
	demandBytes, usedBytes, used                        int64
	waited, clickWaited                                 float64 // Times are in seconds.
	linkedKnown                                         float64
	engine                                              engine.Stats
	mile                                                lastMileTally

	// These assume a perfect predictor, which fetches every click and nothing else.
	perfectHits   int64
	perfectWaited float64
}

// run plays the log's requests against one setting.
type run struct {
	*world
	tally
	engine *engine.Engine // engine is nil for Squid alone.
	link   *lastMileLinks // link is nil if no last mile is modelled.
	last   *container.LRU[netip.Addr, *lastPage]
	ticked time.Time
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
		LinkReader: func(pagelinks.Extractor) request.LinkReader { return n.web.readLinks },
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
	if r.SquidHit() {
		n.loggedHits++
	}
	if n.engine != nil && n.now.Sub(n.ticked) >= time.Second {
		n.ticked = n.now
		n.engine.Tick()
	}
	if n.link != nil && n.buffered(r) {
		return
	}
	if n.isFrame(r) {
		r.Destination = "iframe"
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
	servable := o != nil && n.servable(o, req, access)
	foreseeable := n.follow(r, o, servable)

	r.Result, r.Hierarchy, r.ByICAP = "TCP_MISS", "", false
	takes, by := hitTakes, fromOrigin
	if o != nil {
		by = n.answer(r, req, access)
	}
	if by == fromCache && foreseeable && r.View() {
		n.servedClicks++
	}
	if by == revalidated {
		takes = n.web.takes(0)
	} else if by != fromCache {
		takes = n.web.takes(r.Size)
		n.demandBytes += r.Size
	}
	if n.link != nil {
		n.link.Sent(r, takes, foreseeable && takes == hitTakes)
		n.hint(r, req, access)
	}
	n.waited += takes.Seconds()
	if foreseeable && (r.View() || o != nil && !r.Page()) {
		n.waitAfterClick(r, takes)
	}
	if takes == hitTakes || foreseeable && servable {
		n.perfectHits++
		n.perfectWaited += hitTakes.Seconds()
	} else {
		n.perfectWaited += takes.Seconds()
	}
	n.After(takes, func() { n.ended(r, req, o, headers, by) })
}

// servable reports whether a prefetch of o that had just ended could answer req.
func (n *run) servable(o *object, req httpcache.Request, access httpcache.Access) bool {
	resp := o.response(n.now)
	var prefetch http.Header
	if len(resp.Header["Vary"]) > 0 {
		prefetch = req.Header.Clone()
		delete(prefetch, "Cookie")
	}
	meta, storable := assess(req.URL, resp, prefetch, n.system.Cache.Level(), n.now)
	return storable && meta.Check(req, access, n.now) == reason.None
}

// source is where a response came from.
type source uint8

const (
	fromOrigin source = iota
	// afterRefusal is from the origin after a sibling's HIT and 504. Squid does not keep such a response.
	afterRefusal
	revalidated
	fromCache
)

// answer looks in the caches as Squid would, and marks r with the one that had it.
func (n *run) answer(r *accesslog.Record, req httpcache.Request, access httpcache.Access) source {
	c, inSquid := n.squid.Get(id(r.URL))
	inSquid = inSquid && c.Selects(req.Header)
	if inSquid && c.Fresh(n.now) && !r.Authorization {
		if c.throughSquid {
			n.prefetchedHit(c.Entry, !c.Used)
			c.Used = true
		} else {
			n.cached++
		}
		r.Result = "TCP_HIT"
		return fromCache
	}

	cache, sibling := n.system.Cache, !r.URL.Secure()
	answers := func(req httpcache.Request) bool {
		return cache.AnswerAs(req, func(httpcache.Request) httpcache.Access { return access }, func(httpcache.Response) {}) == reason.None
	}
	// With a stale copy of its own, or with credentials, Squid asks no sibling.
	asked := !sibling || !inSquid && !r.Authorization && cache.Offers([]byte(r.URL))
	served, staleInSquid := false, false
	if asked {
		served = answers(req)
	} else if inSquid {
		head := req
		head.Method = http.MethodHead // A HEAD does not use up a copy that is served once.
		staleInSquid = answers(head)
	}
	switch {
	case served:
		n.prefetchedHit(n.store.lastUsed, !n.store.lastUsed.Used)
		r.Hierarchy = "SIBLING_HIT"
		return fromCache
	case staleInSquid:
		n.staleInSquid++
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
	if inSquid && c.validator != 0 && c.validator == r.Validator() {
		r.Result = "TCP_REFRESH_UNMODIFIED"
		return revalidated
	}
	return fromOrigin
}

func (n *run) prefetchedHit(e index.Entry, first bool) {
	n.prefetched++
	if first {
		n.used++
		n.usedBytes += e.Size - storedSize(0)
	}
}

// ended models the end of a request, when Squid stores the response and logs it.
func (n *run) ended(r *accesslog.Record, req httpcache.Request, o *object, headers bool, by source) {
	access := httpcache.NoCookies
	if headers {
		// r still has its logged time, to which its dates are relative.
		access = n.system.Cache.Observe(r, false)
	} else if o != nil {
		r.CacheControl, r.ContentType = o.common.Value().cacheControl, cmp.Or(r.ContentType, o.common.Value().contentType)
	}
	if r.Unsafe() {
		n.squid.Remove(id(r.URL))
	} else if o != nil && r.Status == http.StatusOK && (by == fromOrigin || by == revalidated) {
		if headers {
			o = &object{fields: fieldsOf(r)}
		}
		if meta, storable := assess(r.URL, o.response(n.now), req.Header, httpcache.OnceOff, n.now); storable || r.Validator() != 0 {
			n.keepInSquid(r.URL, &squidCopy{Entry: index.Entry{Meta: meta, Size: storedSize(r.Size)}, validator: r.Validator()})
		}
	}
	r.Time = n.now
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
