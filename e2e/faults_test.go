package e2e

import (
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/operate/daemon"
	"github.com/catalyst/catalyst/internal/testenv"
)

// embed runs catalyst in this process, where it can be given a bad disk or a fake DNS.
func (p *pair) embed(cfg daemon.Config) (stop func()) {
	flags := map[string][]string{}
	for name, value := range p.settings {
		flags[name] = []string{value}
	}
	var err error
	cfg.Settings, err = config.Load(config.Sources{Flags: flags})
	require.NoError(p.t, err)
	cfg.Version, cfg.Log = "test", slog.New(slog.DiscardHandler)
	d, err := daemon.Start(p.t.Context(), cfg)
	require.NoError(p.t, err)
	stop = sync.OnceFunc(func() { require.NoError(p.t, d.Close()) })
	p.t.Cleanup(stop)
	return stop
}

func TestABadDiskStopsPrefetchingUntilItRecovers(t *testing.T) {
	for name, fail := range map[string]func(*testenv.Disk) (mend func()){
		"stalled": (*testenv.Disk).Stall,
		"full": func(d *testenv.Disk) func() {
			d.Full.Store(true)
			return func() { d.Full.Store(false) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p, disk := newPair(t), testenv.NewDisk()
			stop := p.embed(daemon.Config{Disk: disk})
			p.join().user(2).index("/kept1.htm", "/kept2.htm")
			stop() // Stopping leaves the objects on disk and not in memory.
			p.embed(daemon.Config{Disk: disk})
			p.awaitNewFeed()

			mend := fail(disk)
			defer mend()
			u := p.user(3)
			assert.Equal(t, "<p>/kept1.htm", u.get(p.site.URL+"/kept1.htm").body)
			p.await("the error to be seen", func(r *admin.Status) bool { return r.Store.Trouble != "" })
			u.index("/during.htm")
			assert.Zero(t, p.site.count("/during.htm"))
			assert.Equal(t, "<p>/kept2.htm", u.click("/kept2.htm").body)

			mend()
			p.await("recovery", func(r *admin.Status) bool { return r.Store.Trouble == "" })
			u.index("/after.htm")
			p.awaitStored()
			assert.True(t, u.click("/after.htm").hit())
		})
	}
}

func TestHostileOriginsAreCutOffAndNothingOfThemIsServed(t *testing.T) {
	p := start(t, "max-rate", "0", "host-conns", "16", "links", "20")
	raw := func(text string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			conn, _, _ := http.NewResponseController(w).Hijack()
			_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\n"+fresh+"\r\n"+text)
			_ = conn.Close()
		}
	}
	stream := func(piece string, pause time.Duration) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "max-age=600")
			for ; r.Context().Err() == nil; time.Sleep(pause) {
				_, _ = io.WriteString(w, piece)
				_ = http.NewResponseController(w).Flush()
			}
		}
	}
	hostile := map[string]http.HandlerFunc{
		"/hang":     func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
		"/drip":     stream("x", time.Second),
		"/endless":  stream(strings.Repeat("x", 1<<16), 0),
		"/short":    raw("Content-Length: 100\r\n\r\nhalf"),
		"/long":     raw("Content-Length: 2\r\n\r\nfar more"),
		"/chunks":   raw("Transfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n"),
		"/unframed": raw("\r\nmaybe half"),
		"/head":     raw("X-Padding: " + strings.Repeat("x", 70_000) + "\r\nContent-Length: 0\r\n\r\n"),
		"/bomb":     respond(200, zip(strings.Repeat("\x00", 40<<20)), fresh, "Content-Encoding: gzip"),
		"/loop":     respond(302, "", "Location: /loop"),
		"/chain":    func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/chain1", http.StatusFound) },
	}
	for path, handler := range hostile {
		p.site.handle(path, handler)
	}
	for n := range 10 {
		p.site.handle(fmt.Sprint("/chain", n), respond(302, "", fmt.Sprint("Location: /chain", n+1)))
	}
	u := p.user(2)
	u.index(append(slices.Sorted(maps.Keys(hostile)), "/fine.htm")...)
	r := p.status()
	assert.Equal(t, reason.Counts{reason.Timeout: 2, reason.TooLarge: 3, reason.Incomplete: 4, reason.Status: 7}, r.Prefetch.NotStored)
	assert.Equal(t, 1, r.Store.Objects)
	assert.EqualValues(t, 1, r.Prefetch.Skipped[reason.Redirects])
	assert.True(t, u.click("/fine.htm").hit())
}

func TestANameThatResolvesToAPrivateAddressIsNotDialled(t *testing.T) {
	t.Parallel()
	p := newPair(t, "scope", "any")
	delete(p.settings, "allow-net")
	p.embed(daemon.Config{Resolver: testenv.Resolver([4]byte{127, 0, 0, 1})})
	p.join().user(2).index("http://rebound.test:"+portOf(p.site.URL)+"/a.htm", "/b.htm")
	assert.Len(t, p.site.seen(func(*http.Request) bool { return true }), 1, "the user's own request")
	assert.Equal(t, reason.Counts{reason.Address: 2}, p.status().Prefetch.Skipped)
}

// flood starts a catalyst whose fetches take 20 ms, and returns a function
// that reports views, each by a new client of a new page on one of many hosts.
func flood(t testing.TB) (p *pair, send func(views int)) {
	p = newPair(t, "workers", "8", "store-size", "20MB")
	slow := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(20 * time.Millisecond)
		respond(200, links(series(r.URL.Path+"/%d", 10)...), fresh)(w, r)
	}))
	slow.Config.SetKeepAlivesEnabled(false)
	t.Cleanup(slow.Close)
	p.embed(daemon.Config{Resolver: testenv.Resolver([4]byte{127, 0, 0, 1})})
	view, n := p.join().feed(), 0
	return p, func(views int) {
		for range views {
			n++
			view(n, fmt.Sprintf("http://h%d.test:%s/p%d", n/3, portOf(slow.URL), n))
		}
		// On a busy machine some lines are late by the time they are read, and those are no page views.
		p.await("the lines to be read", func(r *admin.Status) bool { return r.Traffic.Plain.Requests >= int64(n) })
	}
}

func TestAFloodIsShedAndLeaksNothing(t *testing.T) {
	others := goleak.IgnoreCurrent()
	t.Cleanup(func() { goleak.VerifyNone(t, others, testenv.IgnoreCleaner()) })
	p, send := flood(t)
	u := p.user(2)
	for n := range 3 {
		for range 20 { // Each part is read before the next is sent, so that few lines are late.
			send(1000)
		}
		assert.Less(t, p.status().Pending, 2*8192+1024+100, "the queues of reads, fetches and lines")
		var stacks strings.Builder
		require.NoError(t, pprof.Lookup("goroutine").WriteTo(&stacks, 2))
		cleaners := strings.Count(stacks.String(), ".connsCleaner(") // fasthttp has one for each host that was lately dialled.
		assert.Less(t, runtime.NumGoroutine()-cleaners, 1000)
		assert.Equal(t, http.StatusOK, u.send(fmt.Sprint(p.site.URL, "/", n, ".png")).status)
	}
	assert.Positive(t, p.status().Prefetch.Unread[reason.Overload])
}

// BenchmarkFlood sends 10,000 views a second to an engine that can make 400
// fetches in that time, and reports the live heap every 20 s.
func BenchmarkFlood(b *testing.B) {
	_, send := flood(b)
	for b.Loop() {
		ticks := time.Tick(100 * time.Millisecond)
		for tick := 1; tick <= 1600; tick++ {
			<-ticks
			send(1000)
			if tick%200 == 0 {
				var m runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&m)
				b.ReportMetric(float64(m.HeapAlloc>>20), fmt.Sprintf("MB@%03ds", tick/10))
			}
		}
	}
}
