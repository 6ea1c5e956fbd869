package lookup

import (
	"net/http"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

type record = accesslog.Record

const page weburl.URL = "https://www.a.test/news"

// scene is one client, whose requests end at once.
type scene struct {
	*CookieRule
	now    time.Time
	client netip.Addr
}

func newScene() *scene {
	return &scene{newCookieRule(cookies.NewList(true, nil)), time.Unix(1e9, 0), netip.MustParseAddr("10.0.0.1")}
}

func (s *scene) request(u weburl.URL, cookie string) httpcache.Request {
	r := httpcache.Request{URL: u, Client: s.client, Header: http.Header{}}
	if cookie != "" {
		r.Header.Set("Cookie", cookie)
	}
	return r
}

func (s *scene) with(cookie string) httpcache.Access { return s.Access(s.request(page, cookie), s.now) }

// line returns a page view with cookies that the origin answered as fresh for all.
func (s *scene) line(changes ...func(*record)) *record {
	s.now = s.now.Add(time.Second)
	r := &record{
		Time: s.now, Client: s.client, Method: "GET", URL: page, Status: 200, Result: "TCP_MISS", Hierarchy: "HIER_DIRECT",
		Cookie: true, ContentType: "text/html", CacheControl: "max-age=60", Destination: "document",
	}
	for _, change := range changes {
		change(r)
	}
	return r
}

// view passes the request to the port, unless cookie is empty, and then its line to the feed.
func (s *scene) view(cookie string, changes ...func(*record)) {
	r := s.line(changes...)
	if cookie != "" {
		s.Passed(s.request(r.URL, cookie), s.now)
	}
	s.Observe(r, false, s.now)
}

func staticFile(etag string) func(*record) {
	return func(r *record) { r.CacheControl, r.ETag, r.LastModified = "", etag, "Sun, 01 Jan 1995 12:00:00 GMT" }
}

func TestEvidenceIsForOneClientOneHostAndItsCookies(t *testing.T) {
	s := newScene()
	assert.Equal(t, []httpcache.Access{httpcache.NoCookies, httpcache.HarmlessCookies, httpcache.OtherCookies},
		[]httpcache.Access{s.with(""), s.with("_ga=1"), s.with("a=1")})
	s.view("a=1; b=2; _ga=1")
	assert.Equal(t, httpcache.AnonymousByLifetime, s.with("b=2; _ga=2; a=1"))
	for _, changed := range []string{"a=1", "a=1; b=3", "a=1; b=2; id=7"} {
		assert.Equal(t, httpcache.OtherCookies, s.with(changed))
	}
	assert.Equal(t, httpcache.OtherCookies, s.Access(s.request("https://wiki.a.test/", "a=1; b=2"), s.now))

	s.now = s.now.Add(evidenceLasts)
	assert.Equal(t, httpcache.OtherCookies, s.with("a=1; b=2"))
	offline := s.request(page, "a=1; b=2")
	offline.Offline = true
	assert.Equal(t, httpcache.AnonymousByLifetime, s.Access(offline, s.now))
	offline.Client = s.client.Next()
	assert.Equal(t, httpcache.OtherCookies, s.Access(offline, s.now))
}

func TestOnlyTheOriginMakesOrRenewsEvidence(t *testing.T) {
	for name, change := range map[string]func(*record){
		"Squid's hit":    func(r *record) { r.Result = "TCP_MEM_HIT" },
		"a sibling's":    func(r *record) { r.Hierarchy = "SIBLING_HIT" },
		"over ICAP":      func(r *record) { r.ByICAP = true },
		"a parent's":     func(r *record) { r.Hierarchy, r.Age = "FIRSTUP_PARENT", "3" },
		"a revalidation": func(r *record) { r.Result = "TCP_REFRESH_UNMODIFIED" },
		"a frame":        func(r *record) { r.Destination = "iframe" },
		"no cookies":     func(r *record) { r.Cookie = false },
	} {
		s := newScene()
		s.view("a=1", change)
		assert.Equal(t, httpcache.OtherCookies, s.with("a=1"), name)
		s.view("a=1")
		s.now = s.now.Add(evidenceLasts - 2*time.Second)
		s.view("a=1", change)
		assert.Equal(t, httpcache.AnonymousByLifetime, s.with("a=1"), name)
		s.now = s.now.Add(time.Second)
		assert.Equal(t, httpcache.OtherCookies, s.with("a=1"), name)
	}
}

func TestLateAndLostLinesProveNothing(t *testing.T) {
	s := newScene()
	s.Observe(s.line(), true, s.now)
	assert.Equal(t, httpcache.OtherCookies, s.with("a=1"))
	s.view("a=1")
	s.FeedLost(s.now)
	assert.Equal(t, httpcache.OtherCookies, s.with("a=1"))
}

func TestWhatResetsEvidence(t *testing.T) {
	script := func(r *record) {
		r.Destination, r.ContentType, r.CacheControl = "empty", "application/json", "no-store"
	}
	for name, c := range map[string]struct {
		change func(*record)
		resets bool
	}{
		"private":               {func(r *record) { r.CacheControl = "private, max-age=60" }, true},
		"unmarked":              {func(r *record) { r.CacheControl = "" }, true},
		"stale":                 {func(r *record) { r.Age = "61" }, true},
		"varies":                {func(r *record) { r.Vary = "cookie" }, true},
		"a page sets a cookie":  {func(r *record) { r.SetCookie = true }, true},
		"a redirect sets one":   {func(r *record) { r.Status, r.Destination, r.SetCookie = 302, "image", true }, true},
		"JSON sets one":         {func(r *record) { script(r); r.SetCookie = true }, true},
		"the same, in clear":    {func(r *record) { script(r); r.SetCookie, r.Destination, r.Accept = true, "", "*/*" }, true},
		"on another host":       {func(r *record) { script(r); r.SetCookie, r.URL = true, "https://login.a.test/" }, true},
		"credentials there":     {func(r *record) { r.Authorization, r.URL = true, "https://login.a.test/" }, true},
		"a form":                {func(r *record) { r.Method = "POST" }, true},
		"a form that failed":    {func(r *record) { r.Method, r.Error = "POST", "ERR_READ_ERROR" }, true},
		"a POST that redirects": {func(r *record) { script(r); r.Method, r.Status = "POST", 303 }, true},
		"a beacon":              {func(r *record) { script(r); r.Method, r.Status = "POST", 204 }, false},
		"a beacon, in clear": {func(r *record) {
			r.Method, r.Destination, r.Accept, r.UserAgent, r.Referer = "POST", "", "*/*", "Mozilla/5.0", string(page)
		}, false},
		"a fragment":             {func(r *record) { script(r); r.ContentType = "text/html" }, false},
		"an image sets a cookie": {func(r *record) { r.Destination, r.ContentType, r.SetCookie = "image", "image/png", true }, false},
		"another site's form":    {func(r *record) { r.Method, r.URL = "POST", "https://b.test/" }, false},
	} {
		s := newScene()
		s.view("a=1")
		s.Observe(s.line(c.change), true, s.now)
		s.view("a=1", func(r *record) { r.Elapsed = 2 * time.Second }) // This request was sent before the reset.
		assert.Equal(t, c.resets, s.with("a=1") == httpcache.OtherCookies, name)
		s.view("a=1")
		assert.Equal(t, httpcache.AnonymousByLifetime, s.with("a=1"), name)
	}
}

func TestEvidenceByETagNeedsCatalystsOwnCopyAndTheCookies(t *testing.T) {
	s := newScene()
	s.view("a=1", staticFile(`"v1"`))
	assert.Equal(t, httpcache.OtherCookies, s.with("a=1"), "nothing to compare it with")
	s.Fetched(page, `"v1"`)
	s.view("a=1", staticFile(`W/"v1"`))
	assert.Equal(t, httpcache.OtherCookies, s.with("a=1"), "a weak tag")
	s.view("a=1", staticFile(`"v1"`))
	assert.Equal(t, httpcache.AnonymousByETag, s.with("a=1"))
	s.view("a=1", staticFile(`"v1-ann"`))
	assert.Equal(t, httpcache.OtherCookies, s.with("a=1"), "another tag")

	s.now = s.now.Add(time.Minute)
	s.view("", staticFile(`"v1"`))
	assert.Equal(t, httpcache.OtherCookies, s.with("a=1"), "no port saw the cookies")
}

func TestEvidenceWhoseCookiesNoPortSawServesNobody(t *testing.T) {
	s := newScene()
	s.view("")
	assert.Equal(t, httpcache.AnonymousByLifetime, s.LoggedAccess(s.line(), s.now), "it is reason to prefetch")
	assert.Equal(t, httpcache.OtherCookies, s.with("id=7"), "another person at the address may click first")
	s.view("a=1")
	assert.Equal(t, []httpcache.Access{httpcache.AnonymousByLifetime, httpcache.OtherCookies},
		[]httpcache.Access{s.with("a=1"), s.with("id=7")})
}

func TestALineThatTwoPeopleCouldHaveCausedProvesNothing(t *testing.T) {
	s := newScene()
	s.Passed(s.request(page, "a=1"), s.now)
	s.view("id=7")
	assert.Equal(t, []httpcache.Access{httpcache.OtherCookies, httpcache.OtherCookies}, []httpcache.Access{s.with("a=1"), s.with("id=7")})
}

func TestASlowRequestThatNoPortSawIsNotMatchedToALaterOne(t *testing.T) {
	s := newScene()
	s.Passed(s.request(page, "user=ann"), s.now)
	s.Observe(s.line(func(r *record) { r.Elapsed = 3 * time.Second }), false, s.now)
	assert.Equal(t, httpcache.OtherCookies, s.with("user=ann"))
}

func TestAClientThatWasAskedForCredentialsIsNotAnonymous(t *testing.T) {
	for name, event := range map[string]func(*scene){
		"401":         func(s *scene) { s.Observe(s.line(func(r *record) { r.Status = 401 }), true, s.now) },
		"in the feed": func(s *scene) { s.Observe(s.line(func(r *record) { r.Authorization = true }), false, s.now) },
		"at the port": func(s *scene) {
			s.Passed(httpcache.Request{URL: page, Client: s.client, Header: http.Header{"Authorization": {"NTLM x"}}}, s.now)
		},
	} {
		s := newScene()
		event(s)
		assert.Equal(t, httpcache.NoCookies, s.Access(s.request("https://wiki.a.test/", ""), s.now), name)
		s.now = s.now.Add(loginLasts - time.Second)
		assert.Equal(t, httpcache.Authenticated, s.with(""), name)
		s.now = s.now.Add(time.Second)
		assert.Equal(t, httpcache.NoCookies, s.with(""), name)
	}
}

func TestARequestThatAPortSawIsMatchedToOneLineAlone(t *testing.T) {
	s := newScene()
	s.Fetched(page, `"anonymous"`)
	s.view("user=ann", staticFile(`"ann's"`))
	// Someone else at the address, whom no port saw, gets the anonymous page just after.
	other := s.line(staticFile(`"anonymous"`))
	s.now = s.now.Add(-time.Second / 2)
	other.Time = s.now
	s.Observe(other, false, s.now)
	assert.Equal(t, httpcache.OtherCookies, s.with("user=ann"))
}

func TestAPersonalResponseWithOurETagIsNoEvidence(t *testing.T) {
	for cacheControl, want := range map[string]httpcache.Access{
		"": httpcache.AnonymousByETag, "private": httpcache.OtherCookies, "no-store": httpcache.OtherCookies,
	} {
		s := newScene()
		s.Fetched(page, `"v1"`)
		s.view("a=1", staticFile(`"v1"`), func(r *record) { r.CacheControl = cacheControl })
		assert.Equal(t, want, s.with("a=1"), cacheControl)
	}
}
