package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/option/offline"
	"github.com/catalyst/catalyst/internal/testenv"
)

// Squid's built-in rule, unlike this line of the stock file, lets no stale copy be served.
const stockRefresh = "refresh_pattern . 0 20% 4320"

// unplug makes a plain site refuse connections, until the function that it returns is called.
func (s *site) unplug(t testing.TB) (plugIn func()) {
	require.NoError(t, s.Listener.Close())
	s.CloseClientConnections()
	return func() {
		l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", s.Listener.Addr().String())
		require.NoError(t, err)
		t.Cleanup(func() { _ = l.Close() })
		go func() { _ = s.Config.Serve(l) }()
	}
}

// hoard adds paths of the site, and waits until a hoard pass has covered them.
func (p *pair) hoard(paths ...string) (state admin.Hoard) {
	args := []string{"hoard", "add"}
	for _, path := range paths {
		args = append(args, p.site.URL+path)
	}
	out, err := p.run(args...)
	require.NoError(p.t, err, out)
	return p.awaitHoardPass()
}

func (p *pair) awaitHoardPass() (state admin.Hoard) {
	client := admin.Client{Address: p.settings["admin"], DataDir: p.settings["data-dir"]}
	testenv.Await(p.t, "a hoard pass", func() bool {
		state, _ = client.Hoard(p.t.Context(), admin.HoardChange{})
		return len(state.Pages) > 0 && !slices.ContainsFunc(state.Pages, func(page offline.HoardPage) bool { return page.Walked.IsZero() })
	})
	p.idle()
	state, err := client.Hoard(p.t.Context(), admin.HoardChange{})
	require.NoError(p.t, err)
	return state
}

func (p *pair) awaitUplink(down bool) {
	p.await("the verdict on the uplink", func(r *admin.Status) bool { return r.SlowLinks.UplinkDown == down })
}

func TestTheHoardIsServedStaleWhileTheUplinkIsDown(t *testing.T) {
	t.Parallel()
	p := newPair(t, "offline", "true")
	p.extra = stockRefresh
	const old = "Age: 500000" // This is past the max-age that Squid adds to a request.
	p.site.page("/course", "week 1"+images("/slide.png"), fresh, old)
	p.site.page("/slide.png", "slide", fresh, old, "Content-Type: image/png")
	p.site.page("/unmarked", "no freshness")
	p.site.page("/exam", "x", "Cache-Control: max-age=600, must-revalidate", old)
	p.site.page("/shared", "x", "Cache-Control: s-maxage=600", old)
	p.site.page("/both", "in Squid too", "Cache-Control: max-age=2", `ETag: "a"`)
	u := p.start().user(2)
	u.index("/seen.htm")
	u.click("/seen.htm", "Cookie: id=2") // The sibling port sees these cookies, and the origin ignores them.
	u.click("/both", "Cookie: id=2")
	var pages []string
	for _, page := range p.hoard("/course", "/unmarked", "/exam", "/shared", "/both").Pages {
		pages = append(pages, fmt.Sprintf("%s %d %s", page.URL.Path(), page.Objects, page.Failure))
	}
	assert.Equal(t, []string{"/both 1 ", "/course 2 ", "/exam 0 stale", "/shared 0 stale", "/unmarked 1 "}, pages)
	assert.Equal(t, 504, p.direct().send(p.site.URL+"/course").status, "nothing stale while the uplink is up")

	plugIn := p.site.unplug(t)
	assert.Equal(t, 503, u.get(p.site.URL+"/course").status)
	p.awaitUplink(true)
	course := u.click("/course")
	assert.True(t, course.hit())
	assert.Regexp(t, `^5000\d\d$`, course.header.Get("Age"))
	assert.Equal(t, "slide", u.click("/slide.png").body)
	assert.Equal(t, "no freshness", u.click("/unmarked").body)
	assert.Equal(t, 503, u.click("/exam").status)
	assert.Equal(t, 503, p.user(3).click("/course", "Cookie: id=3").status, "an unknown client with cookies")
	assert.Equal(t, 200, u.click("/course", "Cookie: id=2").status, "a stale hit does not end the evidence about cookies")
	both := u.click("/both")
	assert.Equal(t, []string{"in Squid too", "TCP_REFRESH_FAIL_OLD"}, []string{both.body, both.logged.BaseResult()})

	// The hoard outlives a restart, and shows by itself that the uplink is still down.
	p.stop(syscall.SIGTERM)
	p.serve()
	p.awaitUplink(true)
	assert.Equal(t, 200, p.direct().send(p.site.URL+"/course").status)

	p.site.page("/course", "week 2", fresh)
	plugIn()
	p.awaitUplink(false)
	assert.Equal(t, "week 2", u.get(p.site.URL+"/course").body)
}

func TestTheHoardOutlastsPassingTroubleAndSaysWhatItLacks(t *testing.T) {
	p := start(t, "offline", "true")
	u := p.user(2)
	u.open(p.site.page("/", "x", fresh), "Accept-Language: sw")
	course := p.site.page("/course", images("/slide.png"), fresh, "Age: 1000")
	varied := p.site.page("/varied", "x", fresh, "Vary: Accept-Language")
	p.site.page("/strict", "x", "Cache-Control: max-age=600, must-revalidate")
	summary := func(state admin.Hoard) (pages []string) {
		for _, page := range state.Pages {
			pages = append(pages, fmt.Sprintf("%d %s", page.Objects, page.Failure))
		}
		return pages
	}
	assert.Equal(t, []string{"2 ", "1 stale", "1 vary"}, summary(p.hoard("/course", "/strict", "/varied")))
	assert.True(t, u.open(varied, "Accept-Language: sw").hit(), "it was asked for as most browsers here would")

	p.site.handle("/course", respond(429, "slow down"))
	u.open("POST " + course)
	p.must("hoard", "add", course)
	testenv.Await(t, "the hoard pass to be turned away", func() bool { return summary(p.awaitHoardPass())[0] == "2 backing-off" })
	assert.Equal(t, 4, p.status().Store.Objects)

	p.must("purge", p.site.URL+"/slide.png")
	assert.Equal(t, 1, p.awaitHoardPass().Pages[0].Objects)
	out, err := p.run("hoard", "add", "--from", p.write("list", course+" # week 1\n"+course+"\tWeek 2"))
	require.Error(t, err)
	assert.Contains(t, out, `list:2: "Week" follows the URL`)
}

func TestALargeHoardDoesNotOverflowTheQueue(t *testing.T) {
	p := start(t, "host-rate", "2")
	p.site.page("/a", images(series("/%d.png", 50)...), fresh)
	for i, page := range []string{"/a", "/b.htm"} {
		p.must("hoard", "add", p.site.URL+page)
		testenv.Await(t, "several ticks of fetching", func() bool { return len(p.site.prefetched()) > 2+6*i })
	}
	assert.Contains(t, p.must("hoard", "list"), "not yet", "the second page waits for the first")
}

func TestOneDeadSiteIsNoOutage(t *testing.T) {
	p := start(t, "offline", "true")
	u, dead := p.user(2), newSite(t, nil)
	u.index("/a.htm")
	dead.unplug(t)
	assert.Equal(t, 503, u.get(dead.URL+"/").status)
	testenv.Await(t, "the check", func() bool { return p.site.count("/robots.txt") == 2 })
	p.idle()
	assert.False(t, p.status().SlowLinks.UplinkDown)
}

func TestTheHeaviestPagesAreHoardedAndTheListIsEditedWhole(t *testing.T) {
	t.Parallel()
	p := newPair(t, "policy", "learned")
	p.settings["config"] = p.write("catalyst.toml", "")
	home := p.start().site.page("/", links("/often.htm", "/rare.htm"), fresh)
	for n := range byte(3) {
		p.user(2+n).click("/often.htm", "Referer: "+home)
	}
	p.user(2).click("/rare.htm", "Referer: "+home)
	p.write("catalyst.toml", "hoard-pages = 5")
	p.signal(syscall.SIGHUP)
	pages := p.awaitHoardPass().Pages
	require.Len(t, pages, 1, "one client's page is not kept for all")
	assert.Equal(t, "/often.htm", pages[0].URL.Path())

	out, err := p.run("hoard", "add", p.site.URL+"/a.htm", p.site.URL+"/logout")
	require.Error(t, err)
	assert.Contains(t, out, "action-in-url; nothing was changed")
	p.hoard("/a.htm", "/b.htm")
	out, err = p.run("hoard", "remove", "--from", p.write("list", "# done\r\n"+p.site.URL+"/a.htm\r\n"))
	require.NoError(t, err, out)
	out, _ = p.run("hoard", "list")
	assert.Regexp(t, `^Why.*\nlisted .*/b.htm\npopular .*/often.htm\nserve lacks --offline`, out)

	p.stop(syscall.SIGTERM)
	require.NoError(t, os.WriteFile(filepath.Join(p.settings["data-dir"], "hoard"), []byte("catalyst hoard 2\n"), 0o600))
	out, err = p.run("serve")
	require.Error(t, err)
	assert.Contains(t, out, "hoard: it has format 2")
}

func TestPrefetchingYieldsWhileUsersFillTheUplink(t *testing.T) {
	p := start(t, "uplink-rate", "10kB")
	u := p.user(2)
	u.index("/a.htm")
	u.open(p.site.page("/big", noise("", 1e6), "Content-Type: application/zip"))
	u.index("/b.htm")
	assert.Equal(t, []string{"/a.htm"}, p.site.prefetched())
	assert.Positive(t, p.status().Prefetch.Skipped[reason.LinkBusy])
	p.await("the load to fade", func(r *admin.Status) bool { return r.SlowLinks.UplinkLoad < 0.6 })
	u.index("/c.htm")
	assert.Equal(t, []string{"/a.htm", "/c.htm"}, p.site.prefetched())
}

// BenchmarkOffline hoards ten pages with an image each, all stale. A user has
// opened two of them. Then the origin refuses connections, and all are asked for.
func BenchmarkOffline(b *testing.B) {
	for _, offline := range []string{"false", "true"} {
		b.Run("offline="+offline, func(b *testing.B) {
			p, pages := newPair(b, "offline", offline), series("/week%d", 10)
			p.extra = stockRefresh
			u := p.start().user(2)
			for i, page := range pages {
				p.site.page(page+".png", "x", "Cache-Control: max-age=1", `ETag: "a"`, "Content-Type: image/png")
				p.site.page(page, images(page+".png"), "Cache-Control: max-age=1", `ETag: "a"`)
				if i < 2 {
					u.click(page)
					u.click(page + ".png")
				}
			}
			p.hoard(pages...)
			time.Sleep(2 * time.Second) // Wait until the last object is stale.
			plugIn, since := p.site.unplug(b), time.Now()
			u.get(p.site.URL + "/")
			p.awaitUplink(offline == "true")
			b.ReportMetric(time.Since(since).Seconds(), "s-to-notice")
			served := 0.0
			for _, page := range pages {
				if u.get(p.site.URL+page).status == 200 && u.get(p.site.URL+page+".png").status == 200 {
					served++
				}
			}
			b.ReportMetric(served, "pages-whole")
			plugIn()
			since = time.Now()
			p.awaitUplink(false)
			b.ReportMetric(time.Since(since).Seconds(), "s-to-return")
			b.ReportMetric(0, "ns/op")
		})
	}
}
