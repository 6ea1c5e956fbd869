package e2e

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/testenv"
)

const (
	dayClients    = 20_000
	pagesPerVisit = 6
	dayReading    = 3 * time.Second
)

// day is a campus's browsing, compressed in time.
type day struct {
	*pair
	hosts        []*dayHost
	rate         int      // This is in requests a second.
	standIn      *standIn // This is nil if requests go through Squid.
	sent, failed atomic.Int64
}

// BenchmarkDay plays 20,000 clients for MINUTES (10), and prints a row for each minute. The store and the history are
// small, so that they fill. Squid shares the machine with the clients and the sites, and cannot take the higher rate on
// two cores.
func BenchmarkDay(b *testing.B) {
	b.Run("squid", func(b *testing.B) { playDay(b, 700, false) })
	b.Run("stand-in", func(b *testing.B) { playDay(b, 2000, true) })
}

func playDay(b *testing.B, rate int, withStandIn bool) {
	minutes, err := strconv.Atoi(cmp.Or(os.Getenv("MINUTES"), "10"))
	require.NoError(b, err, "MINUTES")
	d := &day{rate: rate, hosts: startDayHosts(b), pair: newPair(b,
		"policy", "learned", "host-rate", "10", "max-traffic", "2x", "store-size", "100MB", "history-size", "16MB", "allow-net", "127.1.0.0/16")}
	d.serve()
	lines, err := d.squidconf()
	require.NoError(b, err, lines)
	d.startSquid(without("access_log stdio")(strings.NewReplacer("http_access deny !here",
		"acl sites dst 127.1.0.0/16\nhttp_access deny !sites",
		"max_filedescriptors 4096", "max_filedescriptors 16384").Replace(d.conf(lines))))
	queries := &timedQueries{address: netip.MustParseAddrPort(d.settings["icp"])}
	if withStandIn {
		d.standIn = newStandIn(b, d.pair, queries)
	}

	browsing, stop := context.WithCancel(b.Context())
	var visits sync.WaitGroup
	visits.Go(func() { d.browse(browsing, &visits) })
	fmt.Println("\n| Minute | Requests a second | ICP p99 | Longest | ICP timeouts | Dropped jobs | Fetches | Objects | History | Resident |")
	for minute := range minutes {
		before, began := d.sent.Load(), time.Now()
		p99, longest := queries.sample(browsing, time.Minute)
		r := d.status()
		fmt.Printf("| %d | %.0f | %.1f ms | %.0f ms | %d | %d | %d | %d | %s | %s |\n", minute+1,
			float64(d.sent.Load()-before)/time.Since(began).Seconds(), p99.Seconds()*1000, longest.Seconds()*1000,
			r.Traffic.ICPTimeouts, r.Prefetch.Skipped[reason.Overload]+r.Prefetch.Unread[reason.Overload], r.Prefetch.Fetches,
			r.Store.Objects, figure.Size(int64(r.History.Bytes)), figure.Size(d.resident()))
	}
	stop()
	visits.Wait()
	time.Sleep(time.Second) // Lines that have not come by now count as lost.
	r := d.status()
	fmt.Print("\n", r.Text())
	for unit, value := range map[string]int64{
		"ns/op": 0, "requests": d.sent.Load(), "failed": d.failed.Load(), "lost-lines": d.sent.Load() - r.Traffic.Plain.Requests,
		"late-lines": r.Traffic.Late,
	} {
		b.ReportMetric(float64(value), unit)
	}
}

// browse starts visits at the pace that gives the rate of requests.
func (d *day) browse(ctx context.Context, visits *sync.WaitGroup) {
	random, began := rand.New(rand.NewPCG(1, 1)), time.Now()
	for client, planned := 0, 0; ctx.Err() == nil; client++ {
		h, seed := d.hosts[skewed(random, len(d.hosts))], random.Uint64()
		planned += len(h.resources) + pagesPerVisit
		for _, resource := range h.resources {
			if resource["kind"] == "image" {
				planned += pagesPerVisit - 1
			}
		}
		visits.Go(func() { d.visit(ctx, h, client%dayClients, rand.New(rand.NewPCG(2, seed))) })
		time.Sleep(time.Until(began.Add(time.Duration(planned) * time.Second / time.Duration(d.rate))))
	}
}

func (d *day) visit(ctx context.Context, h *dayHost, client int, random *rand.Rand) {
	address := net.IPv4(127, 2, byte(client/250), byte(1+client%250))
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: address}}
	browser := &http.Transport{Proxy: http.ProxyURL(&url.URL{Host: d.squid.HTTP}), DialContext: dialer.DialContext, DisableCompression: true}
	defer browser.CloseIdleConnections()
	cookies := h.page.Visit(testenv.CorpusReaders()[client%3], h.origin)[0].Header["Cookie"]
	get := func(path, referer string, page bool) {
		req, _ := http.NewRequestWithContext(context.WithoutCancel(ctx), http.MethodGet, h.origin+path, http.NoBody)
		req.Header = testenv.Browser(h.origin, page)
		req.Header["Cookie"], req.Header["Referer"] = cookies, []string{referer}
		if d.standIn != nil {
			d.standIn.serve(req, address, h)
			d.sent.Add(1)
			return
		}
		resp, err := browser.RoundTrip(req)
		if err == nil {
			_, err = io.Copy(io.Discard, resp.Body)
			err = errors.Join(err, resp.Body.Close())
		}
		d.sent.Add(1)
		if err != nil || resp.StatusCode != http.StatusOK {
			d.failed.Add(1)
		}
	}
	page, referer := skewed(random, pagesPerHost), "https://search.test/"
	for view := 0; view < pagesPerVisit && ctx.Err() == nil; view++ {
		get(dayPage(page), referer, true)
		referer = h.origin + dayPage(page)
		for n, resource := range h.resources {
			if view == 0 || resource["kind"] == "image" { // The browser has the rest in its cache.
				get(h.resourcePath(page, n), referer, false)
			}
		}
		time.Sleep(dayReading) // The reader's pause is part of what is measured.
		links := dayLinks(page)
		page = links[skewed(random, len(links))]
	}
}

func (p *pair) resident() (bytes int64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.process.Process.Pid))
	require.NoError(p.t, err)
	_, rest, _ := strings.Cut(string(status), "VmRSS:")
	_, err = fmt.Sscan(rest, &bytes)
	require.NoError(p.t, err)
	return bytes << 10
}
