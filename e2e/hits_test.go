package e2e

import (
	"crypto/md5"
	"crypto/sha256"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/icp"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

// startStock starts Debian's own squid.conf, with the lines that squidconf
// prints when it is given no file, in conf.d.
func (p *pair) startStock() {
	const stock = "/etc/squid/squid.conf"
	text, _ := os.ReadFile(stock)
	sums, _ := exec.CommandContext(p.t.Context(), "dpkg-query", "-W", "-f=${Conffiles}", "squid*").Output()
	if !strings.Contains(string(sums), fmt.Sprintf("%s %x", stock, md5.Sum(text))) {
		testenv.Missing(p.t, stock+" is not as Debian ships it")
	}
	p.serve()
	lines, err := p.run("squidconf")
	require.NoError(p.t, err, lines)
	lines = strings.ReplaceAll(p.edit(lines), "/var/log/squid/access.log", p.squid.Dir+"/stock.log")
	conf := strings.NewReplacer(
		"\nhttp_port 3128", "\n"+p.port, "\ninclude /etc/squid/conf.d/*.conf", "\n"+lines, "\ncoredump_dir", "\n#",
	).Replace(string(text))
	p.startSquid(conf + p.squid.Private())
}

func TestNPagesAndMImagesAreFetchedOnceAndServed(t *testing.T) {
	for name, edit := range map[string]func(string) string{"feed": without(), "ICP alone": without("tcp://")} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPair(t, "links", "4", "images", "2", "workers", "2")
			p.edit = edit
			p.startStock()
			pages, bodies := series("/p%d", 30), map[string]string{}
			for _, page := range pages {
				bodies[page] = images(page+"a.png", page+"b.png?v=2", page+"c.png") + links(page+"deeper.htm") + noise(page, 50_000)
				p.site.page(page, bodies[page], fresh)
			}
			var want []string
			for _, page := range pages[:4] {
				want = append(want, page, page+"a.png", page+"b.png?v=2")
				bodies[page+"a.png"], bodies[page+"b.png?v=2"] = noise(page+"a.png", 20_000), noise(page+"b.png?v=2", 20_000)
			}
			u := p.user(1)
			u.index(append([]string{"#top", "/p1#a", "/p1#b"}, pages...)...)
			require.ElementsMatch(t, want, p.site.prefetched())

			for _, target := range want {
				r := u.get(p.site.URL + target)
				assert.Equal(t, "SIBLING_HIT", r.logged.Hierarchy, target)
				assert.Equal(t, sha256.Sum256([]byte(bodies[target])), sha256.Sum256([]byte(r.body)), target)
				assert.Equal(t, 1, p.site.count(target), target)
			}
			testenv.Await(t, "the admin's usual log", func() bool {
				log, _ := os.ReadFile(p.squid.Dir + "/stock.log")
				return strings.Contains(string(log), "SIBLING_HIT")
			})
		})
	}
}

func TestAPageThatWasAHitStartsARound(t *testing.T) {
	p := start(t)
	p.site.page("/second", links("/third.htm"), fresh)
	u := p.user(2)
	u.index("/second")
	require.True(t, u.click("/second").hit())
	assert.True(t, u.click("/third.htm").hit())

	// Only Squid knows this page: a browser's own prefetch starts nothing.
	p.site.page("/cached", links("/fourth.htm"), fresh)
	u.click("/cached", "Purpose: prefetch")
	require.Zero(t, p.site.count("/fourth.htm"))
	require.True(t, u.click("/cached").logged.SquidHit())
	assert.True(t, u.click("/fourth.htm").hit())
	assert.Equal(t, 1, p.site.count("/cached"))
}

func TestWhatSquidHoldsTakesASlotButIsNotFetched(t *testing.T) {
	p := start(t, "links", "2")
	p.site.page("/held", images("/held.png", "/new.png"), fresh)
	u := p.user(2)
	u.click("/held")
	u.click("/held.png")
	u.index("/held", "/2.htm", "/3.htm")
	assert.ElementsMatch(t, []string{"/new.png", "/2.htm"}, p.site.prefetched())
}

func TestAStaleCopyInSquidIsRenewedThroughSquid(t *testing.T) {
	for _, refuses := range []bool{false, true} {
		t.Run(fmt.Sprint("Squid refuses: ", refuses), func(t *testing.T) {
			t.Parallel()
			p := newPair(t)
			if refuses {
				p.extra = "acl via req_header Via prefetch\nacl cached req_header Cache-Control only-if-cached\nhttp_access deny via !cached"
			}
			u := p.start().user(2)
			page := p.site.page("/page", "old", "Cache-Control: max-age=3")
			u.open(page)
			// A GET would be a page view, and one in the copy's last instant makes catalyst fetch the page.
			testenv.Await(t, "staleness", func() bool {
				return u.send("HEAD "+page, "Cache-Control: only-if-cached").status == http.StatusGatewayTimeout
			})
			p.site.page("/page", "new", fresh)
			u.index("/page")
			require.Equal(t, []string{"/page"}, p.site.prefetched())
			r := u.get(page)
			assert.Equal(t, "new", r.body)
			assert.Equal(t, !refuses, r.logged.SquidHit())
			assert.False(t, r.hit(), "Squid asks no sibling while it holds a stale copy")
		})
	}
}

func TestURLsAreKeyedAsBrowsersSendThem(t *testing.T) {
	p := start(t)
	const sent = "/a%7Cb[d]%20%C3%A9%7e.png?q=a|b^c%27d"
	p.site.page("/odd|one", "<meta charset=utf-8>"+images("/a|b[d] é%7e.png?q=a|b^c'd"), fresh)
	u := p.user(2)
	u.open(p.site.page("/from", links("/odd|one"), fresh) + "?a=b|c^{d}")
	assert.Equal(t, []string{"/odd%7Cone", sent}, p.site.prefetched())
	assert.True(t, u.click(sent).hit())
}

func TestBrowsingOutlivesCatalystAndHitsOutliveARestart(t *testing.T) {
	p := start(t)
	u := p.user(2)
	u.index(series("/kept%d.htm", 10)...)
	require.Zero(t, p.stop(syscall.SIGTERM))
	for _, path := range series("/away%d.htm", 15) {
		assert.Equal(t, "<p>"+path, u.get(p.site.URL+path).body)
	}

	p.serve()
	p.await("the feed to come back", func(r *admin.Status) bool { return r.Feed.Connected > 0 })
	n := 0
	testenv.Await(t, "Squid to ask again", func() bool {
		n++
		u.send(fmt.Sprint(p.site.URL, "/none", n))
		return p.status().ICP.Misses > 1
	})
	assert.True(t, u.get(p.site.URL+"/kept10.htm").hit())
	assert.Equal(t, 1, p.site.count("/kept10.htm"))
	u.open(p.site.page("/back", links("/resumed.htm"), fresh))
	testenv.Await(t, "prefetching to resume", func() bool { return p.site.count("/resumed.htm") == 1 })
}

// alwaysHit makes Squid believe that catalyst holds everything.
func (p *pair) alwaysHit() (asked func() bool) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IP{127, 0, 0, 1}})
	require.NoError(p.t, err)
	p.t.Cleanup(func() { _ = conn.Close() })
	server := &icp.Server{Allow: netip.Addr.IsLoopback, Has: func([]byte) bool { return true }}
	go func() { _ = server.Serve(p.t.Context(), conn) }()
	p.edit = func(lines string) string {
		return strings.Replace(lines, portOf(p.settings["icp"])+" proxy-only", portOf(conn.LocalAddr().String())+" proxy-only", 1)
	}
	return func() bool { return server.Stats().Hits > 0 }
}

func portOf(address string) string { return address[strings.LastIndexByte(address, ':')+1:] }

func TestAFalseHitGoesUnnoticed(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.alwaysHit()
	r := p.start().user(2).click("/evicted.htm")
	assert.Equal(t, "<p>/evicted.htm", r.body)
	assert.Equal(t, "HIER_DIRECT", r.logged.Hierarchy)
	assert.EqualValues(t, 1, p.status().Answers.Misses["not-stored"])
}

func TestTheSiblingPortAnswersFromTheStoreOrWith504(t *testing.T) {
	p := start(t)
	date := time.Now().Add(-100 * time.Second).UTC().Format(http.TimeFormat)
	page := p.site.page("/page", "0123456789abcdef", fresh, `ETag: "v1"`, "Date: "+date)
	p.user(2).index("/page")
	u, squid := p.user(3), p.direct()

	r := u.get(page, "Range: bytes=0-9")
	assert.True(t, r.hit() && r.status == http.StatusPartialContent && r.body == "0123456789", r)
	r = u.get(page, "Range: bytes=10-")
	assert.True(t, r.hit() && r.status == http.StatusPartialContent && r.body == "abcdef", r)
	r = squid.send("HEAD " + page)
	assert.Equal(t, []string{date, "16"}, []string{r.header.Get("Date"), r.header.Get("Content-Length")})
	age, _ := strconv.Atoi(r.header.Get("Age"))
	assert.GreaterOrEqual(t, age, 100)
	assert.Equal(t, http.StatusNotModified, squid.send(page, `If-None-Match: "v1"`).status)
	for _, request := range []string{p.site.URL + "/other.htm", "POST " + page, "DELETE " + page} {
		assert.Equal(t, http.StatusGatewayTimeout, squid.send(request).status, request)
	}
	assert.Equal(t, 1, p.site.count("/page")+p.site.count("/other.htm"))
	assert.False(t, u.get(page, "Cache-Control: max-age=0").hit(), "a reload")
}

func TestAProxyUserGetsNothingFromCatalystsPorts(t *testing.T) {
	p := start(t)
	u := p.user(2)
	for name, want := range map[string]int{"http": 502, "admin": 401, "feed": 502, "icap": 502} {
		assert.Equal(t, want, u.send("http://"+p.settings[name]+"/api/status").status, name)
	}
}

func TestStrangersGetNoAnswer(t *testing.T) {
	t.Parallel()
	p := newPair(t, "allow-peer", "127.0.0.9")
	p.edit = without("tcp://")
	assert.Equal(t, "<p>/a.htm", p.start().user(2).get(p.site.URL+"/a.htm").body)
	_, err := p.direct().try(p.site.URL + "/a.htm")
	require.Error(t, err)
	out, _ := p.run("status")
	assert.Contains(t, out, "--allow-peer")
	r := p.status()
	assert.True(t, r.RejectedPeers > 0 && r.ICP.Strangers > 0 && r.ICP.Misses == 0, r)
}

func TestDemoShowsAGainAndLeavesNothing(t *testing.T) {
	p := newPair(t)
	temp, err := os.MkdirTemp("", "catalyst-demo-") // Squid's user cannot enter t.TempDir.
	require.NoError(t, err)
	defer os.RemoveAll(temp)
	require.NoError(t, os.Chmod(temp, 0o755))
	p.env = []string{"TMPDIR=" + temp}
	out, err := p.run("demo")
	require.NoError(t, err, out)
	assert.Regexp(t, `Hit rate +\d% +[5-9]\d%`, out)
	left, _ := os.ReadDir(temp)
	assert.Empty(t, left)
}

func TestAFalseHitOnARangeLeavesSquidAlive(t *testing.T) {
	p := start(t, "allow", "/*.wav")
	file, u := sound(1), p.user(2)
	p.site.media("/a.wav", file, 0, 0)
	u.index("/a.wav")
	for range 12 { // This is more failures than it takes for Squid to give up on a peer.
		require.True(t, u.click("/a.wav", "Range: bytes=100000-").hit())
		rest := u.click("/a.wav", "Range: bytes=100000-", `If-Match: "v1"`)
		require.False(t, rest.hit())
		require.True(t, rest.status == 206 && rest.body == string(file[100000:]))
	}
}

func TestHitsGoOnAfterSquidIsReconfigured(t *testing.T) {
	p := start(t)
	u := p.user(2)
	u.index("/before.htm", "/after.htm")
	require.True(t, u.click("/before.htm").hit())
	p.reconfigure()
	assert.True(t, p.user(3).get(p.site.URL+"/after.htm").hit())
}
