package replay

import (
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/keep/index"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/serve/lookup"
)

// exchange is a request on its way through one run.
type exchange struct {
	*line
	access httpcache.Access
	by     source
}

// source is where a response came from.
type source uint8

const (
	fromOrigin source = iota
	// afterRefusal is from the origin after a sibling's HIT and 504. Squid does not keep such a response.
	afterRefusal
	revalidated
	fromSquid
	fromCatalyst
)

func (s source) hit() bool { return s == fromSquid || s == fromCatalyst }

func (n *run) request(l *line) {
	n.runTo(l.began, n.dispatch)
	n.requests++
	if l.view {
		s := n.sites.of(l.site)
		if s.views++; l.click != nil {
			s.clicks++
		}
	}
	if n.engine != nil && n.now.Sub(n.ticked) >= time.Second {
		n.ticked = n.now
		n.engine.Tick()
	}
	if n.link != nil && n.buffered(l) {
		return
	}
	x := &exchange{line: l, access: httpcache.NoCookies}
	if l.header != nil {
		x.access = n.system.Cache.CookieRule.LoggedAccess(l.Record, n.now).Under(n.system.Cache.Level(l.URL))
	}
	n.countClick(l, func() bool { return n.servable(x) })
	if !n.join(x) {
		n.respond(x)
	}
}

// join has a request wait for its prefetch, if the ICAP service would.
func (n *run) join(x *exchange) bool {
	cache := n.system.Cache
	if x.object == nil || !x.URL.Secure() || !cache.Arrivals.Has(x.URL) || cache.Has([]byte(x.URL)) {
		return false
	}
	respond := sync.OnceFunc(func() { n.respond(x) })
	joined := cache.Arrivals.Join(x.request(), x.access, n.now, func() { n.After(0, respond) })
	if joined {
		n.After(lookup.MaxJoin, respond)
	}
	return joined
}

func (n *run) respond(x *exchange) {
	if x.object != nil {
		x.by = n.answer(x)
	}
	takes := hitTakes
	switch {
	case x.by == revalidated:
		takes = n.web.takes(0)
	case !x.by.hit():
		takes = n.web.takes(x.Size)
		n.demandBytes += x.Size
		n.sites.of(x.site).bytes += x.Size
	case x.click != nil && x.view:
		n.servedClicks++
		n.sites.of(x.site).servedClicks++
	}
	n.countWait(x, n.now.Sub(x.began)+takes)
	n.After(takes, func() { n.ended(x) })
}

func (n *run) countWait(x *exchange, waited time.Duration) {
	clicked := x.click != nil
	if n.link != nil {
		n.link.Sent(x.Record, waited, clicked && x.by.hit())
		n.hint(x)
	}
	n.waited += waited.Seconds()
	if clicked && (x.view || x.object != nil && !x.Page()) {
		n.waitAfterClick(x.line, waited)
	}
	if !n.alone {
		return
	}
	if x.by.hit() || clicked && n.servable(x) {
		n.perfectHits++
		waited = hitTakes
	}
	n.perfectWaited += waited.Seconds()
}

// servable reports whether a prefetch that had just ended could answer a request.
func (n *run) servable(x *exchange) bool {
	if x.object == nil {
		return false
	}
	resp := x.object.response(n.now)
	var prefetch http.Header
	if len(resp.Header["Vary"]) > 0 {
		prefetch = x.header.Clone()
		delete(prefetch, "Cookie")
	}
	meta, why := httpcache.Assess(exchangeAt(n.now, x.URL, prefetch, resp), n.system.Cache.Level(x.URL))
	return why == reason.None && meta.Check(x.request(), x.access, n.now) == reason.None
}

// answer looks in the caches as Squid would. It asks over ICAP before it looks in its own, and a sibling afterwards.
func (n *run) answer(x *exchange) source {
	if x.URL.Secure() {
		served := n.askCatalyst(x)
		if served {
			return fromCatalyst
		}
	}
	c, inSquid := n.squid.Get(x.id)
	inSquid = inSquid && c.Selects(x.header)
	if inSquid && c.Fresh(n.now) && !x.Authorization {
		n.squidHit(x.id, c)
		return fromSquid
	}
	// With a stale copy of its own, or with credentials, Squid asks no sibling.
	asksSibling := !x.URL.Secure() && !inSquid && !x.Authorization && n.system.Cache.Offers([]byte(x.URL))
	if asksSibling {
		served := n.askCatalyst(x)
		if served {
			return fromCatalyst
		}
	}
	switch {
	case inSquid && !x.URL.Secure() && n.answers(x, http.MethodHead): // A HEAD does not use up a copy that is served once.
		n.staleInSquid++
	case n.wanted[x.id] > 0 && !n.alone:
		n.partial++
	}
	switch {
	case asksSibling:
		n.system.Cache.Refused(x.request())
		return afterRefusal
	case inSquid && c.validator != 0 && c.validator == x.forSquid.validator:
		return revalidated
	default:
		return fromOrigin
	}
}

// askCatalyst does as either port would.
func (n *run) askCatalyst(x *exchange) (served bool) {
	served = n.answers(x, x.Method)
	if served {
		n.prefetchedHit(n.store.lastUsed, !n.store.lastUsed.Used)
	} else if x.Cookies() == cookies.Other {
		n.system.Cache.Passed(x.request())
	}
	return served
}

func (n *run) answers(x *exchange, method string) bool {
	req := x.request()
	req.Method = method
	return n.system.Cache.AnswerAs(req, func(httpcache.Request) httpcache.Access { return x.access },
		func(httpcache.Response) {}) == reason.None
}

func (n *run) squidHit(key uint64, c squidCopy) {
	if !c.throughSquid {
		n.cached++
		return
	}
	n.prefetchedHit(c.Entry, !c.Used)
	c.Used = true
	n.squid.PutCost(key, c, int(c.Size))
}

func (n *run) prefetchedHit(e index.Entry, first bool) {
	n.prefetched++
	if first {
		n.used++
		n.usedBytes += e.Size - storedSize(0)
	}
}

// ended models the end of a request, when Squid stores the response and logs it.
func (n *run) ended(x *exchange) {
	r, access := n.logged(x), httpcache.NoCookies
	if x.header != nil {
		// r still has its logged time, to which its dates are relative.
		access = n.system.Cache.Observe(r, false)
	}
	if r.Unsafe() {
		n.squid.Remove(x.id)
	} else if c := x.forSquid; r.Status == http.StatusOK && (x.storable || c.validator != 0) && (x.by == fromOrigin || x.by == revalidated) {
		if later := n.now.Sub(r.Time); x.storable {
			c.Received, c.AgeOrigin, c.Expires = c.Received.Add(later), c.AgeOrigin.Add(later), c.Expires.Add(later)
		}
		n.keepInSquid(x.URL, c)
	}
	r.Time = n.now
	if n.engine != nil {
		n.history.current = x.ranked
		n.engine.Observe(r, access)
		n.history.current = nil
	}
}

// logged returns the line that Squid would log in this run. It is valid until the next call.
func (n *run) logged(x *exchange) *accesslog.Record {
	r := &n.record
	*r = *x.Record
	switch x.by {
	case fromSquid:
		r.Result = "TCP_HIT"
	case fromCatalyst:
		r.Hierarchy, r.ByICAP = "SIBLING_HIT", r.URL.Secure()
		if strings.HasPrefix(r.CacheControl, "private") { // Only a serve-once copy can be private, and it is marked so again.
			r.CacheControl = "private, " + r.CacheControl
		}
	case revalidated:
		r.Result = "TCP_REFRESH_UNMODIFIED"
	}
	return r
}
