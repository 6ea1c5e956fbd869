package daemon

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/testenv"
)

func start(t *testing.T, denyLists ...string) *Daemon {
	flags := map[string][]string{"data-dir": {t.TempDir()}, "links": {"0"}, "deny-list": denyLists}
	for _, port := range []string{"http", "icp", "feed", "icap", "admin", "squid", "squid-icp"} {
		flags[port] = []string{"127.0.0.1:0"}
	}
	settings, err := config.Load(config.Sources{Flags: flags})
	require.NoError(t, err)
	d, err := Start(t.Context(), Config{Settings: settings, Log: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, d.Close()) })
	return d
}

func TestAFeedThatDisconnectsEndsTheEvidenceAboutCookies(t *testing.T) {
	d := start(t)
	feed, err := new(net.Dialer).DialContext(t.Context(), "tcp", d.Status().Addresses.Feed)
	require.NoError(t, err)
	// The origin gives a client with cookies a page that is fresh for everyone.
	click := httpcache.Request{Method: "GET", URL: "http://a.test/", Client: netip.MustParseAddr("10.0.0.1"),
		Header: http.Header{"Cookie": {"theme=dark"}}}
	d.system.Cache.Passed(click)
	_, err = fmt.Fprintf(feed, `catalyst1 %.3f 50 10.0.0.1 TCP_MISS 200 HIER_DIRECT 1000 GET "http://a.test/" "-" "text/html" `+
		`- "-"%s "" "-" "max-age=600"%s`+"\n",
		float64(time.Now().UnixMilli())/1000, strings.Repeat(` "-"`, 10), strings.Repeat(` "-"`, 6))
	require.NoError(t, err)
	testenv.Await(t, "the evidence", func() bool { return d.system.Cache.Access(click).SeenAsAnonymous() })

	require.NoError(t, feed.Close())
	testenv.Await(t, "the feed to end", func() bool { return d.Status().Feed.Connected == 0 })
	assert.Equal(t, httpcache.OtherCookies, d.system.Cache.Access(click))
}

func TestHTTPSIsAnObstacleUntilASquidAsksOverICAP(t *testing.T) {
	d := start(t)
	assert.Equal(t, reason.None, d.world.Obstacle("http://a.test/"))
	assert.Equal(t, reason.NoHTTPS, d.world.Obstacle("https://a.test/"))
	icap, err := new(net.Dialer).DialContext(t.Context(), "tcp", d.Status().Addresses.ICAP)
	require.NoError(t, err)
	defer icap.Close()
	_, err = io.WriteString(icap, "OPTIONS icap://h/ ICAP/1.0\r\n\r\n")
	require.NoError(t, err)
	testenv.Await(t, "HTTPS to be served", func() bool { return d.world.Obstacle("https://a.test/") == reason.None })
}

func TestASettingCanBeChangedWhileAReloadReadsAList(t *testing.T) {
	list := filepath.Join(t.TempDir(), "list")
	require.NoError(t, os.WriteFile(list, []byte("old.test\n"), 0o600))
	d := start(t, list)
	require.NoError(t, os.Remove(list))
	require.NoError(t, syscall.Mkfifo(list, 0o600))
	reloaded := make(chan struct{})
	go func() {
		defer close(reloaded)
		d.Reload()
	}()
	pipe, err := os.OpenFile(list, os.O_WRONLY, 0) // This returns once the reload is reading.
	require.NoError(t, err)

	_, err = d.Set(t.Context(), map[string]string{"dry-run": "true"})
	require.NoError(t, err)
	assert.True(t, d.Status().DryRun)

	_, err = pipe.WriteString("new.test\n")
	require.NoError(t, err)
	require.NoError(t, pipe.Close())
	<-reloaded
	assert.True(t, d.settings.Load().Rules.Deny.Match("http://new.test/"))
	assert.True(t, d.Status().DryRun, "the change outlives the reload")
}
