package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/icp"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

func TestSquidsOwnICPLogLinesDeleteNothing(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	_, port, _ := net.SplitHostPort(p.squid.ICP)
	p.extra = "icp_port " + port + "\n"
	p.serve()
	lines, err := p.squidconf()
	require.NoError(t, err, lines)
	// The feed is the first log, as when the lines are in conf.d.
	p.startSquid(strings.Replace(p.conf(""), p.squid.Private(), lines+p.squid.Private(), 1))
	u, paths := p.user(2), series("/%d.htm", 10)
	u.index(paths...)
	peer, err := icp.Dial(t.Context(), p.squid.ICP)
	require.NoError(t, err)
	defer peer.Close()
	for _, path := range paths {
		_, err := peer.Query(t.Context(), p.site.URL+path)
		require.NoError(t, err)
	}
	u.click("/last.png") // This request is logged after the queries.
	for _, path := range paths {
		assert.True(t, u.click(path).hit(), path)
	}
	assert.Zero(t, p.status().Feed.BadLines)
}

func TestAStaleCopyWithVaryInSquidDoesNotStopThePrefetch(t *testing.T) {
	p := start(t)
	var lifetime atomic.Value
	lifetime.Store("Cache-Control: max-age=2")
	image := p.site.handle("/logo.gif", func(w http.ResponseWriter, r *http.Request) {
		respond(200, "x", lifetime.Load().(string), "Vary: Accept-Encoding", "Content-Type: image/gif", `ETag: "a"`)(w, r)
	})
	p.site.page("/next", images("/logo.gif"), fresh)
	u := p.user(2)
	const gzip = "Accept-Encoding: gzip"
	u.open(image, gzip)
	testenv.Await(t, "staleness", func() bool { return u.get(image, gzip, "Cache-Control: only-if-cached").status != http.StatusOK })
	lifetime.Store(fresh)
	u.index("/next")
	require.Contains(t, p.site.prefetched(), "/logo.gif")
	before := p.site.count("/logo.gif")
	u.get(image, gzip)
	assert.Equal(t, before, p.site.count("/logo.gif"))
}

func TestAnObjectThatWasLongInACDNIsServed(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.extra = stockRefresh
	old := p.site.page("/old.gif", "x", "Cache-Control: max-age=31536000", "Age: 500000", "Content-Type: image/gif")
	p.site.page("/next", images("/old.gif"), fresh)
	p.start().user(2).index("/next")
	assert.True(t, p.user(2).get(old).hit())
}

func TestAGETWithABodyNeverGetsOur504(t *testing.T) {
	p := start(t)
	u := p.user(2)
	u.index("/sized.htm", "/chunked.htm")
	for path, body := range map[string]io.Reader{"/sized.htm": strings.NewReader("body"),
		"/chunked.htm": io.MultiReader(strings.NewReader("body"))} {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, p.site.URL+path, body)
		require.NoError(t, err)
		req.Header.Set("Cookie", "user=ann") // The cookie would make catalyst refuse the request.
		resp, err := u.client.Do(req)
		require.NoError(t, err)
		require.NoError(t, resp.Body.Close())
		assert.NotEqual(t, http.StatusGatewayTimeout, resp.StatusCode, path) // Squid 5 itself refuses one of the two.
	}
	assert.Empty(t, p.status().Answers.Misses)
}

func TestASilentConnectionToTheFeedDoesNotStopPrefetchingByICP(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.edit = without("access_log tcp")
	p.start()
	silent, err := new(net.Dialer).DialContext(t.Context(), "tcp", p.settings["feed"])
	require.NoError(t, err)
	defer silent.Close()
	p.await("the connection", func(r *admin.Status) bool { return r.Feed.Connected == 1 })
	p.user(2).get(p.site.page("/", links("/a.htm"), fresh))
	testenv.Await(t, "the prefetch", func() bool { return p.site.count("/a.htm") == 1 })
}

func TestASmallLimitOnObjectsDoesNotShutASite(t *testing.T) {
	p := start(t, "max-object-size", "2kB")
	p.site.page("/robots.txt", strings.Repeat("#\n", 5000)+"User-agent: *\nDisallow: /trap", "Content-Type: text/plain")
	p.site.handle("/.well-known/traffic-advice", respond(404, strings.Repeat("x", 5000)))
	p.user(2).index("/trap.htm", "/a.htm")
	assert.Equal(t, []string{"/a.htm"}, p.site.prefetched())
}

func TestDoctorWarnsOfICPCrashesOnlyOnASquidThatHasThem(t *testing.T) {
	p := start(t)
	server := p.user(2).send("http://"+accesslog.ProbeHost+"/", "Cache-Control: only-if-cached").header.Get("Server")
	var major, minor int
	_, err := fmt.Sscanf(server, "squid/%d.%d", &major, &minor)
	require.NoError(t, err)
	out, err := p.run("doctor", "--squid-conf", p.squid.Dir+"/squid.conf")
	require.NoError(t, err, out)
	assert.Equal(t, major*100+minor < 705, strings.Contains(out, "before 7.5"), server)
}
