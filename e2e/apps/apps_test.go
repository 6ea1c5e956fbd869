package apps

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/measure/live"
	"github.com/catalyst/catalyst/internal/measure/sandbox"

	"github.com/catalyst/catalyst/internal/testenv"
)

const (
	originDelay = 150 * time.Millisecond
	alone       = "squid"
	byDefault   = "default"
	speculating = "speculate"
)

// cell is one row of the results.
type cell struct {
	app    app
	scheme string
	reader readerKind
	setup  string // setup is alone, byDefault, speculating, or a level of --serve-once.
	hovers bool   // The pointer rests on each link before the click.
}

func (c cell) name() string {
	return fmt.Sprint(c.app.name, "/", c.scheme, "/", c.reader, "/", c.setup, map[bool]string{true: "-hover"}[c.hovers])
}

type result struct {
	clicks, served, squidHits, wrong int
	wait, load                       float64 // These are medians, in milliseconds.
	bytes                            int64   // This counts the bytes of the bodies that the origin sent.
}

// BenchmarkApps has a part for each APPLICATION/SCHEME/READER/SETUP, and ends with a table of those that ran.
func BenchmarkApps(b *testing.B) {
	if os.Getenv("BENCH_APPS") == "" {
		b.Skip("this changes the machine, so only `make bench-apps` runs it")
	}
	reading, err := time.ParseDuration(cmp.Or(os.Getenv("READING"), "1.5s"))
	require.NoError(b, err, "READING")
	s := startServers(b)
	s.settle()

	table, results := "| Application | Scheme | Cookies | Set-up | Clicks served | Squid's hits | Median first byte | Median load | Origin bytes | Wrong pages |\n"+strings.Repeat("|---", 10)+"|\n", map[string]result{}
	for _, c := range cells() {
		b.Run(c.name(), func(b *testing.B) {
			r := c.measure(b, s, reading)
			results[c.name()] = r
			base, traffic := c, ""
			base.setup = alone
			if bytes := results[base.name()].bytes; bytes > 0 && c.setup != alone {
				traffic = fmt.Sprintf(", %.1fx", float64(r.bytes)/float64(bytes))
			}
			table += fmt.Sprintf("| %s | %d of %d | %d | %.0f ms | %.0f ms | %.1f MB%s | %d |\n",
				strings.ReplaceAll(c.name(), "/", " | "), r.served, r.clicks, r.squidHits, r.wait, r.load, float64(r.bytes)/1e6, traffic, r.wrong)
			for unit, value := range map[string]float64{"ns/op": 0, "served": float64(r.served), "load-ms": r.load, "origin-kB": float64(r.bytes) / 1e3} {
				b.ReportMetric(value, unit)
			}
			assert.Zero(b, r.wrong, "pages made for another kind of reader")
		})
	}
	for _, a := range applications()[1:] {
		b.Run(a.name+"/https/administrator/"+speculating, func(b *testing.B) { s.administer(b, a) })
	}
	fmt.Print("\n", table, "\n")
}

func cells() (all []cell) {
	for _, a := range applications() {
		setups := []string{alone, byDefault}
		if a.name == "mediawiki" { // Only MediaWiki marks its pages private.
			setups = append(setups, "private")
		}
		for _, scheme := range []string{"http", "https"} {
			for _, reader := range []readerKind{noCookies, analytics, signedIn} {
				for _, setup := range setups {
					if reader != signedIn || a.login.path != "" {
						all = append(all, cell{a, scheme, reader, setup, false})
					}
				}
			}
		}
		if a.login.path != "" {
			all = append(all, cell{a, "https", signedIn, speculating, false}, cell{a, "https", signedIn, alone, true}, cell{a, "https", signedIn, speculating, true})
		}
	}
	return all
}

// measure has two readers visit in turn, through a new Squid and catalyst.
func (c cell) measure(b *testing.B, s servers, reading time.Duration) (r result) {
	ca, err := sandbox.NewCA()
	require.NoError(b, err)
	var sent atomic.Int64
	site := c.startOrigin(b, s, ca, &sent)
	squid := c.startSquid(b, ca)

	var waits, loads []float64
	for n, start := range c.app.starts {
		tab := testenv.Chromium(b, squid.HTTP, ca.Pin(), false, chromedp.UserAgent(userAgent))
		person := &reader{b: b, tab: tab, app: c.app, kind: c.reader, site: site, reading: reading, hovers: c.hovers, random: rand.New(rand.NewPCG(1, uint64(n))), opened: map[string]bool{}}
		person.visit(start)
		waits, loads, r.wrong = append(waits, person.waits...), append(loads, person.loads...), r.wrong+person.wrong
		r.served += person.prefetched
		require.NoError(b, chromedp.Cancel(tab))
	}
	r.clicks, r.wait, r.load, r.bytes = len(loads), median(waits), median(loads), sent.Load()
	for _, line := range squid.Log() {
		switch {
		case !line.View() || line.Referer == "":
		case line.CatalystHit():
			r.served++
		case line.SquidHit():
			r.squidHits++
		}
	}
	return r
}

func median(values []float64) float64 {
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

// startOrigin puts the application behind a delay and a count of bytes, and returns its URL.
func (c cell) startOrigin(b *testing.B, s servers, ca *sandbox.CA, sent *atomic.Int64) string {
	quiet := log.New(io.Discard, "", 0)
	server := httptest.NewUnstartedServer(&httputil.ReverseProxy{
		Transport: s.transport(), ErrorLog: quiet,
		Rewrite: func(r *httputil.ProxyRequest) {
			time.Sleep(originDelay)
			r.Out.URL.Scheme, r.Out.URL.Host = "http", r.In.Host
			r.Out.Header.Set("X-Forwarded-Proto", c.scheme)
		},
		ModifyResponse: func(resp *http.Response) error {
			resp.Body = counted{resp.Body, sent}
			return nil
		},
	})
	server.Config.ErrorLog = quiet
	if c.scheme == "https" {
		certificate, err := ca.Issue(c.app.host())
		require.NoError(b, err)
		server.TLS = &tls.Config{Certificates: []tls.Certificate{*certificate}, MinVersion: tls.VersionTLS12}
		server.StartTLS()
	} else {
		server.Start()
	}
	b.Cleanup(server.Close)
	// The URL uses a name, since Chromium takes 127.0.0.1 for secure and would send it Sec-Fetch-Dest in clear.
	return strings.Replace(server.URL, "127.0.0.1", c.app.host(), 1)
}

type counted struct {
	io.ReadCloser
	sum *atomic.Int64
}

func (c counted) Read(p []byte) (int, error) {
	n, err := c.ReadCloser.Read(p)
	c.sum.Add(int64(n))
	return n, err
}

// startSquid runs a Squid with the stock refresh rules that can reach nothing but the application.
func (c cell) startSquid(b *testing.B, ca *sandbox.CA) *sandbox.Squid {
	squid, err := sandbox.NewSquid()
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, squid.Close()) })
	conf, caFile, err := squid.ForHosts(ca.PEM, c.scheme == "https", c.app.host())
	require.NoError(b, err)
	if c.setup == alone {
		require.NoError(b, squid.Start(b.Context(), conf))
		return squid
	}
	j := live.Joining{HTTPS: c.scheme == "https", Resolver: testenv.Resolver([4]byte{127, 0, 0, 1}), Flags: map[string][]string{"ca-file": {caFile}}}
	if c.setup == speculating {
		j.Flags["speculate"] = strings.Split(c.app.host()+c.app.listed, ",")
	} else if c.setup != byDefault {
		j.Flags["serve-once"] = []string{c.setup}
	}
	d, err := j.Start(b.Context(), squid, conf)
	require.NoError(b, err)
	b.Cleanup(func() {
		if testing.Verbose() {
			fmt.Print(d.Status().Text())
		}
		require.NoError(b, d.Close())
	})
	return squid
}
