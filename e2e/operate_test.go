package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/option/gain"
	"github.com/catalyst/catalyst/internal/testenv"
)

// must runs a command that has to succeed, and returns what it printed.
func (p *pair) must(args ...string) string {
	p.t.Helper()
	out, err := p.run(args...)
	require.NoError(p.t, err, out)
	return out
}

func TestADryRunFillsTheCurveAndTouchesNothing(t *testing.T) {
	p := start(t, "links", "3")
	u := p.user(2)
	u.index("/stored.htm")
	assert.Contains(t, p.must("set", "dry-run=true"), "dry-run is now true (was false). It does not outlive a restart")
	before := len(p.site.prefetched())
	assert.False(t, u.click("/stored.htm").hit())

	// Each page is left by its first, second, third or no link. The second link's page is private.
	for n, link := range []int{1, 2, 3, 0} {
		targets := series(fmt.Sprint("/", n, "-%d.htm"), 5)
		p.site.page(targets[1], "<p>yours", "Cache-Control: private")
		p.site.handle(targets[2], func(w http.ResponseWriter, r *http.Request) {
			time.Sleep(100 * time.Millisecond) // The advice goes by time saved, so this page must take some.
			respond(http.StatusOK, "<p>far", fresh)(w, r)
		})
		from := p.site.page(fmt.Sprint("/from", n), links(targets...), fresh)
		u.open(from)
		u.click(append([]string{"/elsewhere.htm"}, targets...)[link], "Referer: "+from)
	}
	assert.Len(t, p.site.prefetched(), before)
	curve := p.status().Curve
	var got [][2]float64
	for _, point := range curve.Points[:4] {
		got = append(got, [2]float64{point.Covered, point.Servable})
	}
	assert.Equal(t, [][2]float64{{0.25, 0.25}, {0.5, 0.25}, {0.75, 0.5}, {0.75, 0.5}}, got)
	assert.Greater(t, curve.Points[4].TrafficRatio, curve.Points[0].TrafficRatio)
	assert.Regexp(t, `(?s)Dry run: 3 links would serve 50.0%.*Clicks foreseen +25.0% +50.0% +75.0%.*and allowed +25.0% +25.0% +50.0%`,
		p.must("status"))
	assert.Regexp(t, `\nlinks = 3\n$`, p.must("tune", "--max-traffic", "100x"))
	assert.Contains(t, p.must("doctor", "--squid-conf", filepath.Join(p.squid.Dir, "squid.conf")), "served by catalyst")

	// A page that no cache has must be fetched to be read, and that is the whole cost.
	u.open(p.site.page("/news", links("/story.htm"), "Cache-Control: no-cache"))
	assert.Equal(t, []string{"/news"}, p.site.prefetched()[before:])
	assert.EqualValues(t, len(links("/story.htm")), p.status().Gain.ReadBytes)
}

func TestADryRunPromisesNothingThatCouldNotBeFetched(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]float64{"open": 1, "robots": 0, "deny-net": 0} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t, "dry-run", "true")
			switch name {
			case "deny-net":
				p.settings[name] = "127.0.0.1"
			case "robots":
				p.site.page("/robots.txt", "User-agent: *\nDisallow: /a", "Content-Type: text/plain")
			}
			u, home := p.start().user(2), p.site.page("/", links("/a.htm"), fresh)
			u.open(home)
			u.click("/a.htm", "Referer: "+home)
			assert.InDelta(t, want, p.status().Curve.Points[0].Gained, 0)
			p.must("set", "images=1")
			assert.Zero(t, p.status().Curve.Clicks, "its traffic was for another number of images")
		})
	}
}

func TestSetTakesEffectAtOnce(t *testing.T) {
	p := start(t, "links", "1")
	u := p.user(2)
	p.site.page("/a1", images(series("/%d.png", 5)...), fresh)
	p.must("set", "links=2", "images=1")
	u.index("/a1", "/a2.htm", "/a3.htm")
	assert.ElementsMatch(t, []string{"/a1", "/a2.htm", "/1.png"}, p.site.prefetched())

	out, err := p.run("set", "links=9", "images=many")
	require.Error(t, err)
	assert.Equal(t, "catalyst: images = \"many\": use a whole number from 0 to 1000\n", out)
	assert.Equal(t, 2, p.status().Links)

	p.must("set", "policy=learned", "min-probability=0.9")
	u.index("/b1.htm", "/b2.htm")
	assert.Zero(t, p.site.count("/b1.htm"))

	// Work that waits for a rate limit is freed when the limit is lifted.
	for _, limit := range []string{"host-rate=0.001", "max-rate=1kB"} {
		p.must("set", "policy=order", "links=5", limit)
		name, _, _ := strings.Cut(limit, "=")
		targets := series("/"+name+"%d.htm", 5)
		for _, target := range targets {
			p.site.page(target, strings.Repeat("x", 200_000), fresh)
		}
		stored := p.status().Prefetch.Stored
		u.get(p.site.page("/"+name, links(targets...), fresh))
		testenv.Await(t, "the first fetch", func() bool {
			return slices.ContainsFunc(targets, func(target string) bool { return p.site.count(target) > 0 })
		})
		assert.Less(t, p.status().Prefetch.Stored, stored+2)
		p.must("set", name+"=0")
		p.await("the rest", func(r *admin.Status) bool { return r.Prefetch.Stored == stored+5 })
	}
}

func TestSIGHUPReloadsAndABadFileChangesNothing(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.write("deny.txt", "")
	p.settings["config"] = p.write("c.toml", "links = 1\ndeny-list = 'deny.txt'")
	u := p.start().user(2)
	page := p.site.page("/page", links("/a.htm", "/b.htm", "/c.htm", "/d.htm"), fresh)
	u.open(page)

	p.write("deny.txt", "*/b.htm")
	p.write("c.toml", "links = 2\ndeny-list = 'deny.txt'\nstore-size = '1GB'")
	p.signal(syscall.SIGHUP)
	r := p.await("the reload", func(r *admin.Status) bool { return r.Reload != "" })
	assert.Equal(t, "Changes to these settings need a restart: store-size.", r.Reload)
	u.open(page)
	assert.Equal(t, []string{"/a.htm", "/c.htm"}, p.site.prefetched())

	p.write("c.toml", "links = 4\ndeny-list = 'missing.txt'")
	p.signal(syscall.SIGHUP)
	r = p.await("the refusal", func(r *admin.Status) bool { return strings.Contains(r.Reload, "missing.txt") })
	assert.Equal(t, 2, r.Links)
	p.write("c.toml", "links = 4") // The admin's own reading finds no fault.
	out, err := p.doctor()
	require.Error(t, err)
	assert.Contains(t, out, "missing.txt")
	p.write("c.toml", "links = 4\ndeny-list = 'missing.txt'")
	assert.Contains(t, p.must("status"), "the old settings are in force", "the command must work while the file is bad")
	p.write("c.toml", "linsk = 4\nmax-traffic = 2x\nadmin = '"+p.settings["admin"]+"'")
	delete(p.settings, "admin")
	assert.Contains(t, p.must("set", "dry-run=true"), "now true", "above all the one that stops it")
}

func TestPurgeTakesAURLASiteOrEverything(t *testing.T) {
	p := start(t, "scope", "any")
	other := sandbox.ByName(p.site.URL)
	u := p.user(2)
	u.index("/a.htm", "/b.htm", "/c.htm", other+"/d.htm", other+"/e.htm")
	assert.Equal(t, "Purged "+p.site.URL+"/a.htm: 1 object.\nPurged the site localhost: 2 objects.\n",
		p.must("purge", p.site.URL+"/a.htm#top", "localhost"))
	p.stop(syscall.SIGKILL)
	p.serve()
	held := func(url string) bool { return p.direct().send(url).status == http.StatusOK }
	assert.Equal(t, []bool{false, true, false}, []bool{held(p.site.URL + "/a.htm"), held(p.site.URL + "/b.htm"), held(other + "/d.htm")})
	for _, args := range [][]string{{"purge"}, {"purge", "all"}, {"purge", "example.org/page"}, {"purge", "--all", "example.org"}} {
		_, err := p.run(args...)
		require.Error(t, err, args)
	}
	assert.True(t, held(p.site.URL+"/b.htm"), "from memory this time")
	assert.Equal(t, "Purged everything: 2 objects.\n", p.must("purge", "--all"))
	assert.False(t, held(p.site.URL+"/b.htm"))
}

func TestTrafficSettlesAtItsBudget(t *testing.T) {
	p := start(t, "max-traffic", "3x", "max-rate", "0")
	u := p.user(2)
	var last gain.Figures
	for n := range 100 {
		if n == 50 {
			last = p.status().Gain
		}
		targets := series(fmt.Sprint("/", n, "-%d"), 10)
		for _, target := range targets {
			p.site.page(target, strings.Repeat("x", 100_000), fresh)
		}
		u.open(p.site.page(fmt.Sprint("/", n), fmt.Sprintf("%-100000s", links(targets...)), fresh))
		if n%10 == 0 { // A host on which nothing is ever used gets a rest.
			u.click(targets[0])
		}
	}
	r := p.status()
	const allowance = 2_000_000
	assert.LessOrEqual(t, r.Gain.Bytes, 3*r.Gain.BytesAlone+allowance)
	assert.Greater(t, r.Gain.Bytes-last.Bytes, (r.Gain.BytesAlone-last.BytesAlone)*3/2, "it does spend")
	assert.InDelta(t, r.Gain.TrafficRatio, float64(100+len(p.site.prefetched()))/110, 0.1, "the origin agrees")
}
