package replay

import (
	"cmp"
	"net/http"
	"sync"
	"time"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/keep/index"
	"github.com/catalyst/catalyst/internal/serve/lookup"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/parser"
)

func (n *run) request(l line) {
	r, headers := new(*l.Record), l.headers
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

	x := &exchange{line: line{r, headers, l.ranked}, req: req, access: access, object: o, began: n.now}
	// This is costly. Resources need it only for the perfect predictor, which is counted beside Squid alone.
	x.servable = o != nil && r.View() && n.servable(o, req, access)
	x.foreseeable = n.follow(r, o, x.servable)
	if x.foreseeable && n.alone && o != nil && !r.View() {
		x.servable = n.servable(o, req, access)
	}
	if !n.join(x) {
		n.respond(x)
	}
}

// exchange is a request on its way through the model.
type exchange struct {
	line
	req    httpcache.Request
	access httpcache.Access
	object *object // This is nil if no cache could answer.
	began  time.Time
	// A request is foreseeable if it is a click, or for a resource of a page that was clicked on.
	servable, foreseeable bool
}

// join has a request wait for its prefetch, if the ICAP service would.
func (n *run) join(x *exchange) bool {
	cache := n.system.Cache
	if x.object == nil || !x.URL.Secure() || !cache.Arrivals.Has(x.URL) || cache.Has([]byte(x.URL)) {
		return false
	}
	respond := sync.OnceFunc(func() { n.respond(x) })
	joined := cache.Arrivals.Join(x.req, x.access, n.now, func() { n.After(0, respond) })
	if joined {
		n.After(lookup.MaxJoin, respond)
	}
	return joined
}

func (n *run) respond(x *exchange) {
	r := x.Record
	r.Result, r.Hierarchy, r.ByICAP = "TCP_MISS", "", false
	takes, by := hitTakes, fromOrigin
	if x.object != nil {
		by = n.answer(r, x.req, x.access)
	}
	switch {
	case by == revalidated:
		takes = n.web.takes(0)
	case by != fromCache:
		takes = n.web.takes(r.Size)
		n.demandBytes += r.Size
	case x.foreseeable && r.View():
		n.servedClicks++
	}
	n.countWait(x, n.now.Sub(x.began)+takes, by == fromCache)
	n.After(takes, func() {
		n.history.current = x.ranked
		n.ended(r, x.req, x.object, x.headers, by)
		n.history.current = nil
	})
}

func (n *run) countWait(x *exchange, waited time.Duration, hit bool) {
	r := x.Record
	if n.link != nil {
		n.link.Sent(r, waited, x.foreseeable && hit)
		n.hint(r, x.req, x.access)
	}
	n.waited += waited.Seconds()
	if x.foreseeable && (r.View() || x.object != nil && !r.Page()) {
		n.waitAfterClick(r, waited)
	}
	if hit || x.foreseeable && x.servable {
		n.perfectHits++
		waited = hitTakes
	}
	n.perfectWaited += waited.Seconds()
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
	case n.wanted[r.URL] > 0 && !n.alone:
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
