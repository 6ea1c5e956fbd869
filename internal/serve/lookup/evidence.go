package lookup

import (
	"hash/maphash"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	// feedLag is how long after a request's end its line may come and still be matched to it.
	feedLag = time.Second
	// Requests less than confusable apart could be behind the same log line. It equals the age at which the
	// engine calls a line late.
	confusable = 10 * time.Second
)

// The evidence for a client comes in two halves, by different routes. A port sees the request, with the values of its
// cookies, but never the response. The feed has the response's fields, but only says whether there were cookies. Nothing
// identifies a request on both routes, so the halves are matched by address, URL and time. Each race in this file is a way
// for a line to be credited to the wrong cookies, after which a signed-in user would be given the anonymous page. So in
// doubt, a line counts against a client and never for one.

// passed is the latest request for a URL that a client made and catalyst did not answer.
type passed struct {
	at      httpcache.Timestamp
	cookies digest
	matched bool // matched says that the request's line has come, so a later line is of a request that no port saw.
	// other is the time of the latest request with different cookies, as from a second person at the address.
	other httpcache.Timestamp
}

// Passed notes a request that goes on to the origin, so that its line in the
// feed can be matched to its cookies.
func (t *CookieRule) Passed(r httpcache.Request, now time.Time) {
	if !r.Client.IsValid() {
		return
	}
	kind, sent := t.cookiesOf(r.Header)
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(r.Header["Authorization"]) > 0 {
		*t.logins.Ensure(clientKey(r.Client, r.URL.Hostname())) = httpcache.At(now)
	}
	if kind == cookies.None {
		return
	}
	p := t.requests.Ensure(clientKey(r.Client, string(r.URL)))
	if p.cookies != sent {
		p.other = p.at
	}
	p.at, p.cookies, p.matched = httpcache.At(now), sent, false
}

// Fetched notes the strong ETag, or "", of a page that catalyst itself fetched.
func (t *CookieRule) Fetched(u weburl.URL, etag string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if etag == "" {
		t.etags.Remove(u)
	} else {
		*t.etags.Ensure(u) = maphash.String(t.seed, etag)
	}
}

// Observe records the evidence in a line of the feed. A late line can count only against a client being seen
// as anonymous, since lines after it may have been lost.
func (t *CookieRule) Observe(r *accesslog.Record, late bool, now time.Time) {
	if r.URL == "" || !r.Client.IsValid() || r.Own() || r.Denied() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if asksOrGivesCredentials(r) {
		*t.logins.Ensure(clientKey(r.Client, r.URL.Hostname())) = httpcache.At(now)
	}
	if signsIn(r) {
		resets := t.resets.Ensure(clientKey(r.Client, r.URL.Site()))
		*resets = max(*resets, httpcache.At(r.Time))
	} else if r.ShowsPage() && r.FromOrigin() && r.Cookies() == cookies.Other {
		t.classifyPage(r, late, now)
	}
}

func asksOrGivesCredentials(r *accesslog.Record) bool {
	return r.Authorization || r.Status == http.StatusUnauthorized
}

// signsIn reports whether a request may have signed the client in, on any host of the site.
// A beacon does not count: over a third of real page loads send one.
func signsIn(r *accesslog.Record) bool {
	redirect := r.Status/100 == 3 && r.Status != http.StatusNotModified
	return asksOrGivesCredentials(r) || r.Unsafe() && (r.Navigation() || redirect) || r.SetCookie && (redirect || r.Unsafe() || !partOfPage(r))
}

// partOfPage reports whether the browser loaded an image, a style sheet or the
// like. Load balancers set their cookies on all of those.
func partOfPage(r *accesslog.Record) bool {
	if r.Destination != "" {
		return !r.Navigation() && r.Destination != "empty"
	}
	kind, _, _ := strings.Cut(strings.ToLower(r.ContentType), "/")
	return slices.Contains([]string{"image", "font", "audio", "video"}, kind) || strings.HasPrefix(r.ContentType, "text/css")
}

// classifyPage records the origin's response to a page view with cookies as evidence for or against.
func (t *CookieRule) classifyPage(r *accesslog.Record, late bool, now time.Time) {
	sent, unique := t.match(r, now)
	// The cookies were all harmless, which version 1 of the feed cannot show.
	if sent == anonymous && unique {
		return
	}
	header, host := r.Header(), clientKey(r.Client, r.URL.Hostname())
	own, tag := t.etags.Get(r.URL), httpcache.StrongETag(header)
	sameETag := own != nil && tag != "" && *own == maphash.String(t.seed, tag) && !r.Personal()
	switch {
	case sameETag || httpcache.FreshForAll(header, r.Time):
		if unique && !late {
			t.recordEvidence(r, sent, sameETag, now)
		}
	case httpcache.IsStatic(header) && own == nil:
		// There is no ETag of catalyst's own to compare it with.
	default:
		p := t.anonymity.Ensure(host)
		*p = anonymity{against: max(p.against, httpcache.At(r.Time))}
	}
}

// match returns the cookies of the request behind a line, if a port saw it. It reports false if the line could be
// confused with another request, and true if there is no other that it could be.
//
// Suppose that Ann, who is signed in, and Bob, who is not, share an address and open the same URL within a few seconds.
// The table then holds only the later request, say Ann's, while the line may be Bob's and show a public page. Matching
// them would prove Ann's cookies harmless. The same goes for a request that no port saw, such as a reload, whose line
// would be matched to the request before it. So a request is matched only once, only to a line that began at about its
// own time, and only if no other cookies asked for the URL shortly before.
func (t *CookieRule) match(r *accesslog.Record, now time.Time) (sent digest, unique bool) {
	p, began := t.requests.Get(clientKey(r.Client, string(r.URL))), httpcache.At(now).Add(-r.Elapsed)
	switch {
	case p == nil || p.at < began.Add(-confusable):
		return unknown, true
	case p.at < began.Add(-feedLag) || p.at > began.Add(feedLag) || p.matched:
		return unknown, false
	default:
		p.matched = true
		return p.cookies, p.other < began.Add(-confusable)
	}
}

// recordEvidence notes that the origin treated a request with these cookies as anonymous, unless one of two races
// could make that misleading.
//
// Lines come in the order in which responses end. A user may open a slow public page in one tab, and sign in from
// another while it loads. The page's line then comes after the sign-in's, but describes the time before it. Many sites
// keep the session's cookie through a sign-in, so the cookies cannot show the difference. Only a request that began
// after the last sign-in, and after the last personal page, therefore counts.
//
// A line that no port saw has unknown cookies. If the evidence so far is for known ones, the line may be from another
// person at the address, who must not keep the first person's evidence alive.
func (t *CookieRule) recordEvidence(r *accesslog.Record, sent digest, byETag bool, now time.Time) {
	const rounding = 2 * time.Millisecond // Both times in a line are rounded, so the request that follows a sign-in could seem to precede it.
	at, began := httpcache.At(r.Time), httpcache.At(r.Time).Add(rounding-r.Elapsed)
	site := clientKey(r.Client, r.URL.Site())
	if t.resets.Get(site) == nil { // The entry may have been evicted with a sign-in in it, so no older evidence may count.
		*t.resets.Ensure(site) = min(began, at) - 1
	}
	p := t.anonymity.Ensure(clientKey(r.Client, r.URL.Hostname()))
	switch {
	case began < max(*t.resets.Ensure(site), p.against):
		return // The request may have been sent before the sign-in.
	case sent == unknown && p.cookies != unknown && t.holds(p.at, httpcache.Request{URL: r.URL, Client: r.Client}, now):
		return // The request may be another person's, and must not renew this evidence.
	case sent != p.cookies:
		*p = anonymity{against: p.against, cookies: sent}
	}
	p.at = at
	if byETag && sent != unknown {
		p.etagAt = at
	}
}
