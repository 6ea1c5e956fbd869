package e2e

import (
	"net"
	"net/http"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/wire"
	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

func TestAnEarlyClickJoinsItsPrefetchButNotForLong(t *testing.T) {
	for _, arrives := range []bool{true, false} {
		p := newPair(t).bump("peek step1").start()
		release := make(chan struct{})
		finish := sync.OnceFunc(func() { close(release) })
		t.Cleanup(finish)
		next := p.site.handle("/next", func(w http.ResponseWriter, r *http.Request) {
			if isPrefetch(r) {
				<-release
			}
			respond(200, "<p>next", fresh)(w, r)
		})
		u := p.user(2)
		u.get(p.site.page("/", links("/next"), fresh))
		testenv.Await(t, "the prefetch", func() bool { return p.site.count("/next") == 1 })

		var waiting sync.WaitGroup
		if arrives {
			waiting.Go(func() {
				p.await("the click to join", func(r *admin.Status) bool { return r.Answers.Joins == 1 })
				finish()
			})
		}
		r := u.get(next)
		waiting.Wait()
		assert.Equal(t, "<p>next", r.body)
		assert.Equal(t, arrives, r.hit())
		assert.Equal(t, map[bool]int{true: 1, false: 2}[arrives], p.site.count("/next"))
		assert.EqualValues(t, 1, p.status().Answers.Joins)
		assert.NotContains(t, p.squid.Diary(), "ICAP service is", "Squid has not given up on it")
	}
}

// distant returns an address that leads to target, as if that were a round trip away.
func distant(b *testing.B, target string, roundTrip time.Duration) string {
	l, err := new(net.ListenConfig).Listen(b.Context(), "tcp", "127.0.0.1:0")
	require.NoError(b, err)
	b.Cleanup(func() { _ = l.Close() })
	go wire.Serve(l, 100, func(near net.Conn) {
		time.Sleep(roundTrip) // This stands for TCP's handshake.
		if far, err := new(net.Dialer).DialContext(b.Context(), "tcp", target); err == nil {
			go delayedCopy(far, near, roundTrip/2)
			delayedCopy(near, far, roundTrip/2)
		}
	})
	return l.Addr().String()
}

func delayedCopy(to, from net.Conn, delay time.Duration) {
	type packet struct {
		data []byte
		due  time.Time
	}
	packets := make(chan packet, 1000)
	go func() {
		defer close(packets)
		for {
			data := make([]byte, 32<<10)
			n, err := from.Read(data)
			if err != nil {
				return
			}
			packets <- packet{data[:n], time.Now().Add(delay)}
		}
	}()
	for p := range packets {
		time.Sleep(time.Until(p.due))
		_, _ = to.Write(p.data)
	}
	_ = to.Close()
}

// programs returns this catalyst, and the one that BASELINE names, if any.
func programs() map[string]string {
	all := map[string]string{"this": os.Getenv(binaryVariable)}
	if path := os.Getenv("BASELINE"); path != "" {
		all["baseline"] = path
	}
	return all
}

// BenchmarkFirstLink times from the arrival of a page to the storing of its first link, on a new HTTPS host 100 ms away.
func BenchmarkFirstLink(b *testing.B) {
	for name, program := range programs() {
		for kind, field := range map[string]string{"in-squid": fresh, "read-again": "X-Unmarked: 1"} {
			b.Run(name+"/"+kind, func(b *testing.B) {
				p := newPair(b, "links", "1").bump("peek step1")
				p.program = program
				u := p.start().user(2)
				p.site.page("/", links("/a.htm"), field)
				var times []time.Duration
				for b.Loop() {
					before := p.status().Prefetch.Stored
					origin := sandbox.ByName("https://" + distant(b, p.site.Listener.Addr().String(), 100*time.Millisecond))
					u.send(origin+"/", "Sec-Fetch-Dest: document", "Accept: text/html")
					arrived := time.Now()
					p.await("the first link", func(r *admin.Status) bool { return r.Prefetch.Stored > before })
					times = append(times, time.Since(arrived))
				}
				slices.Sort(times)
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(times[len(times)/2].Milliseconds()), "median-ms")
			})
		}
	}
}
