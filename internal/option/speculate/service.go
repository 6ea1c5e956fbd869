package speculate

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/offer"
)

const (
	// Squid's timeout of two seconds can end after one. A longer wait is made of redirects.
	maxWait  = 800 * time.Millisecond
	maxWaits = 4
	// Each wait holds one of Squid's 1,024 connections to the service.
	maxWaiting = 256
)

// These methods implement ports.Speculator. They are safe for concurrent use, and never wait for the engine's lock.

// Concerns reports whether a request needs to be shown to the other methods. A redirect can take a prefetch to any host.
func (o *Option) Concerns(u weburl.URL, tagged bool) bool {
	cfg := o.cfg.Load()
	return (tagged || cfg.Listed.HasHost(u)) && cfg.mesh.Owns(u.Site())
}

// Rules returns the Speculation-Rules field for the response to r, or "".
func (o *Option) Rules(r httpcache.Request) string {
	cfg := o.cfg.Load()
	if !cfg.on(r.URL) || !cfg.Listed.Has(r.URL) || !r.OpensPage() || !r.Client.IsValid() ||
		httpcache.SavesData(r.Header) || unsupportedAgent(r.Header.Get("User-Agent")) || r.IsPrefetch() && !isOurs(r) ||
		o.origins.hasWorker(r.URL, o.now()) {
		return ""
	}
	return `"` + accesslog.RulesPath + o.visits.issue(offer.KeyOf(r.Client, r.URL), r.IsPrefetch(), o.now()) + `"`
}

// CookieMark returns what Squid may make of a cookie in the response to r. It is accesslog.PlainMark for a request that only
// reads a page, or accesslog.RenewalMark if a cookie would also just renew the session. It is "" for any other.
//
// Signing out sets the session's cookie too, so a mark needs a sign that the request is no action. For a page, that is
// a path of the admin's, or a link that could have been prefetched. An image, a style sheet, a script or a font needs none.
func (o *Option) CookieMark(r httpcache.Request) string {
	cfg := o.cfg.Load()
	if !cfg.on(r.URL) || r.IsPrefetch() || unsupportedAgent(r.Header.Get("User-Agent")) {
		return ""
	}
	why, renews := cfg.Listed.Link(cfg.Rules, r.URL, r.URL), o.origins.renews(r.URL)
	plain := why == reason.None && cfg.Listed.UnderPath(r.URL)
	if why == reason.None && !plain {
		_, refusal := o.check(offer.Key{Client: r.Client, URL: r.URL}, refererOf(r))
		plain = refusal == reason.None
	}
	part := slices.Contains([]string{"image", "style", "script", "font"}, r.Header.Get("Sec-Fetch-Dest"))
	switch {
	case renews && (plain || part && why != reason.ActionPath && why != reason.Denied):
		return accesslog.RenewalMark
	case plain:
		return accesslog.PlainMark
	default:
		return ""
	}
}

func refererOf(r httpcache.Request) weburl.URL {
	referer, _ := weburl.Key(r.Header.Get("Referer"))
	return referer
}

// unsupportedAgent reports whether a client is Firefox, Safari or a crawler, for which a page would be read in vain, or a Chromium
// too old to drop its prefetched pages after a change.
func unsupportedAgent(agent string) bool {
	const oldest = 138
	var version int
	_, rest, chromium := strings.Cut(agent, "Chrome/")
	_, _ = fmt.Sscanf(rest, "%d", &version)
	return chromium && version < oldest || !chromium && (strings.Contains(agent, "Firefox/") || strings.Contains(agent, "Safari/")) ||
		predict.Crawler(agent)
}

func isOurs(r httpcache.Request) bool {
	return strings.Contains(strings.Join(r.Header["Sec-Speculation-Tags"], ","), `"`+tag+`"`)
}

// Answer answers a request for rules. It also refuses a prefetch of ours that was not offered, since a browser follows
// redirects with the user's cookies.
func (o *Option) Answer(r httpcache.Request) (httpcache.Response, bool) {
	if name, ok := strings.CutPrefix(r.URL.Path(), accesslog.RulesPath); ok {
		return o.answerTicket(r, name), true
	}
	// A browser checks a worker's script for updates after each navigation, so this is soon seen even after a restart.
	// A prefetch that a worker has passed on has the destination "empty".
	if dest := r.Header.Get("Sec-Fetch-Dest"); dest == "serviceworker" || dest == "empty" && isOurs(r) {
		o.origins.noteWorker(r.URL, o.now())
	}
	if !isOurs(r) {
		return httpcache.Response{}, false
	}
	k := offer.Key{Client: r.Client, URL: r.URL}
	from, why := o.check(k, refererOf(r))
	if why != reason.None {
		o.refused.Add(1)
		o.notOffered.Add(why, 1)
		// With Vary: *, a service worker cannot store the refusal and show it in place of the page.
		return o.response(http.StatusServiceUnavailable, http.Header{"Vary": {"*"}}, nil), true
	}
	o.visits.admit(k, from, o.now())
	return httpcache.Response{}, false
}

// check returns the page from which a client may prefetch a URL, or why there is none. It applies the settings of this
// moment, which may have changed since the browser got its rules.
func (o *Option) check(k offer.Key, referer weburl.URL) (from chosen, why reason.Reason) {
	cfg := o.cfg.Load()
	if why := cmp.Or(cfg.Listed.Link(cfg.Rules, k.URL, k.URL), o.origins.barred(k.URL, o.now())); why != reason.None {
		return chosen{}, why
	}
	if !cfg.on(k.URL) {
		return chosen{}, reason.NoRules
	}
	why = reason.NoRules
	for _, c := range o.visits.choicesFor(k, referer, o.now()) {
		// A page that lacks the link leaves it to an earlier one, but a page that forbids it decides.
		if why = c.refusal(k.URL, cfg.Listed.UnderPath(k.URL)); why != reason.Unseen {
			return c, why
		}
	}
	return chosen{}, why
}

func (o *Option) answerTicket(r httpcache.Request, name string) httpcache.Response {
	cfg := o.cfg.Load()
	var choice *Choice
	page, used, ok := o.visits.redeem(name, r.Client, o.now())
	if used != nil {
		o.inEngine(func() { o.use(used) })
	}
	if ok && cfg.on(r.URL) && page.URL.Origin() == r.URL.Origin() && !httpcache.SavesData(r.Header) && !o.origins.hasWorker(r.URL, o.now()) {
		var decided bool
		query, _ := r.URL.Query()
		if choice, decided = o.awaitChoice(page); !decided && len(query) < maxWaits-1 {
			again := r.URL.Path() + "?" + strings.Repeat("w", len(query)+1)
			return o.response(http.StatusTemporaryRedirect, http.Header{"Location": {again}}, nil)
		}
	}
	if choice = cmp.Or(choice, &Choice{}); !choice.empty() {
		o.ruled.Add(1)
	}
	return o.response(http.StatusOK, http.Header{"Content-Type": {"application/speculationrules+json"}}, choice.Rules(cfg.SkipSelectors))
}

func (o *Option) awaitChoice(page offer.Key) (c *Choice, decided bool) {
	c, pending := o.visits.choice(page, o.now())
	defer o.waiting.Add(-1)
	if o.waiting.Add(1) > maxWaiting || pending == nil {
		return c, true
	}
	select {
	case <-pending:
		c, _ = o.visits.choice(page, o.now())
		return c, true
	case <-time.After(maxWait):
		return c, false
	}
}

func (o *Option) response(status int, header http.Header, body []byte) httpcache.Response {
	header.Set("Cache-Control", "no-store")
	header.Set("Date", o.now().UTC().Format(http.TimeFormat)) // Without it Squid keeps no redirect, which the helper needs.
	header.Set("Content-Length", strconv.Itoa(len(body)))
	return httpcache.Response{Status: status, Header: header, Body: body}
}
