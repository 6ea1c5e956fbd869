package e2e

import (
	"bytes"
	"compress/gzip"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/testenv"
)

func zip(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return b.String()
}

func TestNoActionIsTakenAndStatusSaysWhy(t *testing.T) {
	p := start(t, "links", "5")
	p.site.page("/robots.txt", "User-agent: *\nDisallow: /trap\nDisallow: /*.gif$", "Content-Type: text/plain")
	p.site.handle("/moved", respond(301, "", "Location: /account/logout", fresh))
	p.site.handle("/short", respond(301, "", "Location: /u/81", fresh))
	p.site.handle("/old", respond(301, "", "Location: /new", fresh))
	p.site.page("/new", images("/spy.gif", "/new.png"), fresh)
	u := p.user(2)
	u.open(p.site.page("/", links("/account/logout", "/shop/?add-to-cart=7", "/email-auth/Zk3q9XbT7mW2pL8vR4nYc6Hd", "/paper.pdf", "/trap")+
		`<a href="/u/81">Unsubscribe</a><a data-method="DELETE" href="/posts/4">Go</a><a href="/h" hidden>x</a><a href="/e"></a>`+
		links("/wp/Deletion_(genetics).htm", "/blog/cartography.htm", "/moved", "/old", "/short", "/sixth.htm"), fresh),
		"Cookie: secret=1", "User-Agent: Fox/1", "Accept-Language: fr")
	assert.ElementsMatch(t, []string{"/wp/Deletion_(genetics).htm", "/blog/cartography.htm", "/moved", "/old", "/new", "/new.png", "/short"},
		p.site.prefetched())
	for _, r := range p.site.seen(isPrefetch) {
		assert.Equal(t, []string{"", "Fox/1", "fr", p.site.URL + "/"},
			[]string{r.Header.Get("Cookie"), r.UserAgent(), r.Header.Get("Accept-Language"), r.Referer()})
	}
	assert.True(t, u.click("/old").hit() && u.click("/new").hit())
	out, _ := p.run("status", "--json")
	for _, why := range []string{"action-in-url", "action-in-text", "action-in-markup", "download", "hidden", "empty",
		"robots-txt", "over-limit"} {
		assert.Contains(t, out, why)
	}
}

func TestStatusSaysWhyNothingHappens(t *testing.T) {
	p := start(t)
	out, _ := p.run("status")
	assert.Contains(t, out, "Squid is connected, but has had no request yet")
	p.user(2).index("/logout", "/x?y")
	out, _ = p.run("status")
	assert.Contains(t, out, "Every link was skipped: action-in-url 1, query 1")
}

func TestOnlyAPublicPageIsFetchedAgainForItsLinks(t *testing.T) {
	p := start(t)
	u := p.user(2)
	u.open(p.site.page("/private", links("/1.htm"), "Cache-Control: private"))
	u.open(p.site.page("/secret", links("/2.htm"), "Cache-Control: no-store"))
	p.user(3).open(p.site.page("/signed-in", links("/3.htm")), "Authorization: Basic eDp4")
	u.open(p.site.page("/unsubscribe", links("/4.htm")))
	u.open(p.site.handle("/gone", respond(404, links("/5.htm"))))
	u.open("POST " + p.site.page("/form", links("/6.htm"), fresh))
	require.Empty(t, p.site.prefetched())

	front := p.site.page("/front", links("/child.htm"), "Cache-Control: no-cache")
	u.open(front)
	u.open(front)
	assert.Equal(t, []string{"/front", "/child.htm"}, p.site.prefetched())
	assert.True(t, u.click("/child.htm").hit())
}

func TestAnUnsafeRequestInvalidates(t *testing.T) {
	p := start(t)
	u := p.user(2)
	u.index("/wiki.htm")
	p.user(3).open("PUT " + p.site.URL + "/wiki.htm")
	assert.False(t, u.click("/wiki.htm").hit())
}

func TestAPageServedOnceReachesNoSecondClient(t *testing.T) {
	for _, scheme := range []string{"http", "https"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			p := newPair(t)
			p.extra = "refresh_pattern . 60 50% 4320"
			if scheme == "https" {
				p.bump("peek step1")
			}
			for _, path := range []string{"/a", "/b"} {
				p.site.handle(path, func(w http.ResponseWriter, r *http.Request) { respond(200, "for "+r.Header.Get("Sec-Purpose"))(w, r) })
			}
			first, second := p.start().user(2), p.user(3)
			first.index("/a", "/b")
			assert.Equal(t, "for ", second.click("/a", "X-Forwarded-For: 127.0.0.2", "X-Client-IP: 127.0.0.2").body)
			assert.Equal(t, "for prefetch", first.click("/b").body)
			assert.Equal(t, "for ", second.click("/b").body)
			assert.False(t, first.click("/b").hit())
		})
	}
}

func TestWhatCannotBeStoredIsNotServedOrFetchedAgain(t *testing.T) {
	p := start(t)
	p.site.page("/fr", "", fresh, "Set-Cookie: lang=fr")
	p.site.page("/never", "", "Cache-Control: no-store")
	p.site.page("/old", "", "Cache-Control: max-age=60", "Age: 120")
	p.site.handle("/declined", respond(503, ""))
	targets := []string{"/fr", "/never", "/old", "/declined", "/missing"}
	u := p.user(2)
	u.index(targets...)
	u.index(append(targets, "/fine.htm")...)
	assert.ElementsMatch(t, append(targets, "/fine.htm"), p.site.prefetched())
	assert.Equal(t, reason.Counts{reason.SetCookie: 1, reason.NoStore: 1, reason.Stale: 1, reason.Status: 2}, p.status().Prefetch.NotStored)
	assert.Equal(t, 1, p.status().Store.Objects)
}

func TestASiteThatObjectsIsLeftAlone(t *testing.T) {
	const advice = "/.well-known/traffic-advice"
	p := start(t, "host-conns", "1")
	for why, c := range map[reason.Reason]struct {
		path    string
		handler http.HandlerFunc
	}{
		reason.RetryAfter:  {"/first", respond(429, "", "Retry-After: 120")},
		reason.Challenge:   {"/first", respond(200, "<title>Making sure you're not a bot!</title>")},
		reason.Unreachable: {"/robots.txt", respond(500, "")},
		reason.TrafficAdvice: {advice, respond(200, `[{"user_agent":"prefetch-proxy","disallow":true}]`,
			"Content-Type: application/trafficadvice+json")},
	} {
		p.site = newSite(t, nil)
		p.site.handle(c.path, c.handler)
		u := p.user(2)
		u.index("/first")
		before := len(p.site.seen(func(*http.Request) bool { return true }))
		u.index("/1.htm", "/2.htm")
		assert.Len(t, p.site.seen(func(*http.Request) bool { return true }), before+1, why)
		assert.GreaterOrEqual(t, p.status().Prefetch.Skipped[why], uint64(2), why)
	}
	assert.Zero(t, p.status().Store.Objects)
}

func TestAStaleCopyIsRenewedByAConditionalGET(t *testing.T) {
	p := start(t)
	p.site.handle("/doc", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") == `"v1"` {
			respond(304, "", fresh, `ETag: "v1"`)(w, r)
		} else {
			respond(200, "the text", "Cache-Control: max-age=2", `ETag: "v1"`)(w, r)
		}
	})
	u := p.user(2)
	u.index("/doc")
	testenv.Await(t, "staleness", func() bool { return p.direct().send(p.site.URL+"/doc").status == http.StatusGatewayTimeout })
	u.index("/doc")
	r := u.click("/doc")
	assert.True(t, r.hit() && r.body == "the text", r)
	assert.EqualValues(t, 1, p.status().Prefetch.Renewed)
}

func TestCompressedPageWithManyResources(t *testing.T) {
	p := start(t, "images", "20")
	html := `<link rel=stylesheet href=/a.css>` + images(series("/%d.png", 100)...)
	p.site.page("/gallery", zip(html), fresh, "Content-Encoding: gzip", "Vary: Accept-Encoding")
	p.site.page("/a.css", `@import "b.css";`, fresh, "Content-Type: text/css")
	p.site.page("/b.css", `@font-face { font-family: F; src: url(f.woff2) }`, fresh, "Content-Type: text/css")
	p.site.page("/f.woff2", "font", fresh, "Content-Type: font/woff2")
	u := p.user(2)
	u.index("/gallery")
	assert.ElementsMatch(t, append(series("/%d.png", 20), "/gallery", "/a.css", "/b.css", "/f.woff2"), p.site.prefetched())
	conns := map[string]bool{}
	for _, r := range p.site.seen(isPrefetch) {
		conns[r.RemoteAddr] = true
	}
	assert.LessOrEqual(t, len(conns), 4)
	assert.Equal(t, html, u.click("/gallery").body)
	assert.Equal(t, zip(html), u.click("/gallery", "Accept-Encoding: gzip").body)
	assert.False(t, u.click("/f.woff2", "Origin: http://elsewhere.test").hit())
}

func TestNoLoopWhenCatalystFetchesThroughItsOwnSquid(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.settings["parent-proxy"] = p.squid.HTTP
	p.site.page("/linked", links("/deeper.htm"), fresh)
	p.start().user(2).index("/linked")
	p.user(2).click("/last.png") // This request is logged after catalyst's own.
	require.Equal(t, []string{"/linked"}, p.site.prefetched())
	assert.Contains(t, p.site.seen(isPrefetch)[0].Header.Get("Via"), "squid")
	assert.EqualValues(t, 2, p.status().ICP.Misses)
}
