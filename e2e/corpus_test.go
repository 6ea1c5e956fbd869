package e2e

import (
	"crypto/tls"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/catalyst/catalyst/internal/measure/live"
	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/testenv"
)

// BenchmarkHeaderCorpus plays the visits of the header corpus through Squid, bumped where the host
// had HTTPS. It reports the share of clicks that catalyst answered.
func BenchmarkHeaderCorpus(b *testing.B) {
	hosts := testenv.HeaderCorpus(b)
	for _, level := range []string{"unmarked", "private"} {
		for _, reader := range testenv.CorpusReaders() {
			b.Run(level+"/"+reader, func(b *testing.B) {
				b.ReportMetric(100*float64(servedOfCorpus(b, hosts, level, reader))/float64(len(hosts)), "%served")
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

func servedOfCorpus(b *testing.B, hosts []testenv.CorpusHost, level, reader string) (served int) {
	p := newPair(b)
	names := series("site%d.test", len(hosts))
	origins := serveCorpus(b, p.ca, names, hosts)
	conf, caFile, err := p.squid.ForHosts(p.ca.PEM, true, names...)
	require.NoError(b, err)
	joining := live.Joining{HTTPS: true, Resolver: testenv.Resolver([4]byte{127, 0, 0, 1}),
		Flags: map[string][]string{"ca-file": {caFile}, "serve-once": {level}}}
	d, err := joining.Start(b.Context(), p.squid, conf)
	require.NoError(b, err)
	defer func() { require.NoError(b, d.Close()) }()

	var visits errgroup.Group
	visits.SetLimit(40)
	for i, host := range hosts {
		u := p.user(byte(2 + i%200)) // Each visit needs its own client, since a client's next page ends the prefetching for its last.
		visits.Go(func() error {
			defer u.client.CloseIdleConnections()
			for _, r := range host.Visit(reader, origins[i]) {
				if r.Path == "/next" {
					time.Sleep(6 * time.Second) // The reader's pause is part of what is measured.
				}
				var fields []string
				for name := range r.Header {
					fields = append(fields, name+": "+r.Header.Get(name))
				}
				if _, err := u.try(r.Method+" "+origins[i]+r.Path, fields...); err != nil {
					return err
				}
			}
			return nil
		})
	}
	require.NoError(b, visits.Wait())
	var clicks []*accesslog.Record
	testenv.Await(b, "Squid's log", func() bool {
		clicks = slices.DeleteFunc(p.squid.Log(), func(r *accesslog.Record) bool { return r.Own() || !strings.HasSuffix(r.Target, "/next") })
		return len(clicks) == len(hosts)
	})
	return len(slices.DeleteFunc(clicks, func(r *accesslog.Record) bool { return !r.CatalystHit() }))
}

// serveCorpus plays each host under a name, and returns their origins.
func serveCorpus(b *testing.B, ca *sandbox.CA, names []string, hosts []testenv.CorpusHost) (origins []string) {
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name, _, _ := strings.Cut(r.Host, ":")
		hosts[slices.Index(names, name)].Answer(w, r, time.Now())
	})
	plain, secure := httptest.NewServer(handler), httptest.NewUnstartedServer(handler)
	secure.Config.ErrorLog = log.New(io.Discard, "", 0)
	secure.TLS = &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		return ca.Issue(hello.ServerName)
	}}
	secure.StartTLS()
	b.Cleanup(plain.Close)
	b.Cleanup(secure.Close)
	for i, host := range hosts {
		server := map[bool]*httptest.Server{false: plain, true: secure}[host.Secure()]
		origins = append(origins, strings.Replace(server.URL, "127.0.0.1", names[i], 1))
	}
	return origins
}

// BenchmarkCookieACL gives Squid's CPU time for a hit in its memory, with and without the pattern of harmless cookies.
func BenchmarkCookieACL(b *testing.B) {
	cookie := "Cookie: _ga=GA1.1.1500000000.1700000000; _ga_AB12CD34EF=GS1.1.1700000000.1.1.1700000100.0.0.0; " +
		"_fbp=fb.1.1700000000000.123456789; OptanonConsent=" + strings.Repeat("x", 300)
	for _, builtIn := range []string{"false", "true"} {
		b.Run("builtin-cookie-list="+builtIn, func(b *testing.B) {
			p := newPair(b, "builtin-cookie-list", builtIn).start()
			u, image := p.user(2), p.site.page("/a.gif", "x", fresh, "Content-Type: image/gif")
			before := p.squid.CPU()
			for b.Loop() {
				u.send(image, cookie)
			}
			b.ReportMetric(float64((p.squid.CPU()-before).Microseconds())/float64(b.N), "squid-µs/op")
		})
	}
}
