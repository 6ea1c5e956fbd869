package e2e

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

// feed connects as a second Squid would, and returns a function that reports a page view.
func (p *pair) feed() (view func(client int, url string)) {
	conn, err := new(net.Dialer).DialContext(p.t.Context(), "tcp", p.settings["feed"])
	require.NoError(p.t, err)
	p.t.Cleanup(func() { _ = conn.Close() })
	return func(client int, url string) {
		_, err := fmt.Fprintf(conn, "%s %d.000 1 10.%d.%d.%d TCP_MISS 200 HIER_DIRECT 1 GET %q \"-\" \"text/html\" -%s\n",
			accesslog.FeedTag(1), time.Now().Unix(), byte(client>>16), byte(client>>8), byte(client), url, strings.Repeat(` "-"`, 20))
		require.NoError(p.t, err)
	}
}

func TestFiftyKillsInMidWrite(t *testing.T) {
	t.Parallel()
	p := newPair(t, "links", "40", "store-size", "8MB", "max-rate", "0")
	p.extra = "store_miss deny all"
	// Every response is a new version that names itself, and soon goes stale.
	var version atomic.Int64
	body := func(version string) string { return noise(version, 150_000) }
	paths := series("/object%d", 80)
	for _, path := range paths {
		p.site.handle(path, func(w http.ResponseWriter, r *http.Request) {
			v := fmt.Sprint(path, " ", version.Add(1))
			respond(200, body(v), "Cache-Control: max-age=4", "Content-Type: text/plain", "Version: "+v)(w, r)
		})
	}
	whole := func(path string, r reply) bool {
		v := r.header.Get("Version")
		return r.status == http.StatusOK && strings.HasPrefix(v, path+" ") && r.body == body(v)
	}
	p.start()

	var reading sync.WaitGroup
	var done atomic.Bool
	var reads, broken atomic.Int64
	u := p.user(2)
	reading.Go(func() {
		for n := 0; !done.Load(); n++ {
			path := paths[n*7%len(paths)]
			if r, err := u.try(p.site.URL + path); err != nil && r.status == http.StatusOK {
				broken.Add(1) // The transfer broke part-way, and the client can tell.
			} else {
				assert.True(t, err == nil && whole(path, r), "%s: status %d, %v", path, r.status, err)
			}
			reads.Add(1)
		}
	})
	defer reading.Wait()
	defer done.Store(true)

	survivors := 0
	for kill := range 50 {
		for n := 0; ; n++ {
			p.feed()(kill, p.site.page(fmt.Sprint("/round", kill, "-", n), links(paths[(kill+n)%2*40:][:40]...), "Cache-Control: no-cache"))
			r := p.await("writes", func(r *admin.Status) bool {
				return r.Prefetch.Stored > uint64(kill%10) || r.Prefetch.Batches > uint64(n) && r.Pending == 0
			})
			if r.Prefetch.Stored > uint64(kill%10) {
				break
			}
		}
		p.stop(syscall.SIGKILL)
		p.serve()
		squid := p.direct()
		for _, path := range paths {
			if r := squid.send(p.site.URL + path); r.status != http.StatusGatewayTimeout {
				require.True(t, whole(path, r), path)
				survivors++
			}
		}
	}
	hits := len(slices.DeleteFunc(p.squid.Log(), func(r *accesslog.Record) bool { return !r.CatalystHit() }))
	t.Logf("%d objects checked after kills; %d reads through Squid, %d of them hits, %d broken off", survivors, reads.Load(),
		hits, broken.Load())
	assert.True(t, survivors > 0 && hits > 0)
}

// beginLargeHit returns a body larger than the sockets hold, and its unread transfer.
// On a busy machine the store may be too slow for a hit at first.
func (u *user) beginLargeHit() (body string, rest io.ReadCloser) {
	body = noise("large", 24<<20)
	large := u.site.page("/large", body, fresh, "Content-Type: text/plain")
	testenv.Await(u.t, "a hit", func() bool {
		u.index("/large")
		if u.status().Store.Bytes < int64(len(body)) {
			return false
		}
		resp, err := u.begin(large)
		require.NoError(u.t, err)
		rest = resp.Body
		u.t.Cleanup(func() { _ = resp.Body.Close() })
		hit := u.status().Answers.Hits > 0
		if !hit { // While Squid is fetching the object itself, it does not ask catalyst for it.
			require.NoError(u.t, rest.Close())
		}
		return hit
	})
	return body, rest
}

func TestAHitThatBreaksOffDoesNotPassForWhole(t *testing.T) {
	for _, scheme := range []string{"http", "https"} {
		t.Run(scheme, func(t *testing.T) {
			p := newPair(t, "max-object-size", "60MB", "max-rate", "0")
			if scheme == "https" {
				p.bump("peek step1")
			}
			u := p.start().user(2)
			body, rest := u.beginLargeHit()
			p.stop(syscall.SIGKILL)
			_, err := io.Copy(io.Discard, rest)
			require.ErrorIs(t, err, io.ErrUnexpectedEOF)
			assert.Equal(t, sha256.Sum256([]byte(body)), sha256.Sum256([]byte(u.send(p.site.URL+"/large").body)), "Squid kept no part of it")
		})
	}
}
