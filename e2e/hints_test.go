package e2e

import (
	"net/http"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/admin"
)

const navigating = "Accept: text/html,*/*"

func TestChromiumsClickOnAHintedPageNeedsNoRequest(t *testing.T) {
	bothSchemes(t, func(t *testing.T, p *pair) {
		p.site.page("/next", "<title>Next</title>"+images("/a.png")+links("/third.htm"), fresh)
		home := p.site.page("/", links("/next"), fresh)
		p.start().user(2).open(home)
		b := p.chromium(home)
		p.await("the push", func(r *admin.Status) bool { return r.SlowLinks.Hints.Pushed == 1 })
		b.await(`performance.getEntriesByType("resource").some(e => e.name.endsWith("/next"))`)
		assert.Zero(t, p.status().Gain.Used, "a push is no use yet")

		b.run("document.links[0].click()")
		b.await(`document.title == "Next"`)
		report := p.await("the use to be inferred, and its batch", func(r *admin.Status) bool {
			return r.SlowLinks.Hints.Used == 1 && p.site.count("/third.htm") == 1
		})
		assert.EqualValues(t, 1, report.History.Clicks)
		var purposes []string
		for _, r := range p.squid.Log() {
			if r.Target == p.site.URL+"/next" && !r.Own() {
				purposes = append(purposes, r.Purpose)
			}
		}
		assert.Equal(t, []string{"prefetch"}, purposes)
		assert.Equal(t, 1, p.site.count("/next"))
	}, "hints", "true", "policy", "learned")
}

func TestOnlyWhatThisClientWouldBeServedIsHinted(t *testing.T) {
	t.Parallel()
	bothSchemes(t, func(t *testing.T, p *pair) {
		p.site.page("/once", "x")
		p.site.page("/brief", "x", "Cache-Control: max-age=200")
		var ca *sandbox.CA
		if p.https {
			ca = p.ca
		}
		other := newSite(t, ca).URL + "/other.htm"
		home := p.site.page("/", links("/once", "/brief", other, "/logout.htm", "/good.htm"), fresh)
		u, want := p.start().user(2), "<"+p.site.URL+"/good.htm>; rel=prefetch"
		hints := func(u *user, url string, fields ...string) []string {
			return u.open(url, append(fields, navigating)...).header.Values("Link")
		}
		assert.Empty(t, hints(u, home), "nothing is stored yet")
		require.EqualValues(t, 4, p.status().Prefetch.Stored)
		assert.Equal(t, []string{want}, hints(u, home), "a hit in Squid")
		assert.Equal(t, []string{want}, hints(u, home, "Cache-Control: no-cache"), "a miss")
		assert.Empty(t, hints(u, home, "Save-Data: on"))
		assert.Empty(t, hints(u, home, "Sec-Purpose: prefetch"))
		assert.Empty(t, hints(p.user(3), home, "Cookie: id=3"), "an unknown client with cookies")
		assert.Equal(t, []string{want}, hints(p.user(3), home, "Cookie: _ga=3"), "harmless cookies")
		hints(u, home, "Cookie: id=2", "Cache-Control: no-cache")
		assert.Equal(t, []string{want}, hints(u, home, "Cookie: id=2"), "a client that the host treats like any other")

		p.site.page("/held", links("/good.htm"), fresh, "Link: </own.css>; rel=preload")
		u.index("/held")
		assert.Equal(t, []string{"</own.css>; rel=preload", want}, hints(u, p.site.URL+"/held"), "a hit in catalyst")

		p.site.page("/", "signed in", "Cache-Control: private")
		assert.Empty(t, hints(u, home, "Cookie: id=2", "Cache-Control: no-cache"))
		late := u.get(p.site.URL+"/good.htm", "Cookie: id=2", "Sec-Purpose: prefetch")
		assert.Equal(t, 503, late.status, "an earlier hint takes no cookie to the origin")
		assert.Equal(t, 503, p.user(4).get(p.site.URL+"/good.htm", "Cookie: id=2", "Sec-Purpose: prefetch").status, "nor from a new address")
		assert.Equal(t, 1, p.site.count("/good.htm"))
		assert.Equal(t, 200, u.get(p.site.URL+"/good.htm", "Cookie: id=2", navigating).status)
		assert.Empty(t, p.site.seen(func(r *http.Request) bool { return r.Header.Get(accesslog.HintHeader) != "" }))

		out, err := p.run("doctor", "--squid-conf", filepath.Join(p.squid.Dir, "squid.conf"))
		require.NoError(t, err, out)
	}, "hints", "true")
}

func TestAPageThatSquidHoldsIsHintedToo(t *testing.T) {
	p := start(t, "hints", "true")
	u, home := p.user(2), p.site.page("/", links("/popular.htm"), fresh)
	u.click("/popular.htm")
	u.open(home)
	assert.Contains(t, u.open(home, navigating).header.Get("Link"), "/popular.htm")
	assert.Equal(t, []string{"/popular.htm"}, p.site.prefetched())
}

func TestAClientCannotInjectAHint(t *testing.T) {
	p := start(t, "hints", "true")
	u, home := p.user(2), p.site.page("/", links("/a.htm"), fresh)
	u.open(home)
	forge := func() {
		reply := u.get(home, navigating, "Cache-Control: no-cache", accesslog.HintHeader+": </logout>; rel=prefetch")
		assert.Equal(t, 200, reply.status)
		assert.Empty(t, reply.header.Values("Link"))
	}
	forge()
	p.stop(syscall.SIGKILL)
	forge()
	assert.Empty(t, p.site.seen(func(r *http.Request) bool { return r.Header.Get(accesslog.HintHeader) != "" }))
}

func TestHintsAreRefusedBesideAFilter(t *testing.T) {
	p := newPair(t, "hints", "true")
	p.extra = "url_rewrite_program /bin/cat"
	out, err := p.squidconf()
	require.Error(t, err)
	assert.Regexp(t, `refusing --hints: .*squid.conf:\d+ has url_rewrite_program`, out)
}
