package e2e

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/testenv"
)

// standIn treats catalyst as Squid does, with the same limits, but caches nothing and costs far less. The real Squid
// still answers catalyst's own queries and reads.
type standIn struct {
	icp      *timedQueries
	sibling  *http.Transport
	harmless *cookies.List
	lines    chan string
}

func newStandIn(b *testing.B, p *pair, queries *timedQueries) *standIn {
	const linesInAMegabyte = 2000
	s := &standIn{
		icp: queries, harmless: cookies.NewList(true, nil), lines: make(chan string, linesInAMegabyte),
		sibling: &http.Transport{Proxy: http.ProxyURL(&url.URL{Host: p.settings["http"]}), DisableCompression: true, MaxIdleConnsPerHost: 16},
	}
	feed, err := new(net.Dialer).DialContext(b.Context(), "tcp", p.settings["feed"])
	require.NoError(b, err)
	b.Cleanup(func() { close(s.lines) })
	go func() {
		defer feed.Close()
		for line := range s.lines {
			_, _ = io.WriteString(feed, line)
		}
	}()
	return s
}

func (s *standIn) serve(req *http.Request, client net.IP, origin http.Handler) {
	const icpTimeout = 50 * time.Millisecond
	began := time.Now()
	hit, took := s.icp.ask(req.URL.String())
	if hit && took <= icpTimeout {
		req.Header.Set("X-Forwarded-For", client.String())
		if resp, err := s.sibling.RoundTrip(req); err == nil {
			size, _ := io.Copy(io.Discard, resp.Body)
			if resp.Body.Close() == nil && resp.StatusCode == http.StatusOK {
				s.log(req, client, began, "SIBLING_HIT", resp.Header, size)
				return
			}
		}
	}
	w := httptest.NewRecorder()
	origin.ServeHTTP(w, req)
	s.log(req, client, began, map[bool]string{true: "TIMEOUT_"}[took > icpTimeout]+"HIER_DIRECT", w.Header(), int64(w.Body.Len()))
}

// log writes a line of the feed, or drops it if the buffer is full.
func (s *standIn) log(req *http.Request, client net.IP, began time.Time, hierarchy string, response http.Header, size int64) {
	kind, _ := s.harmless.Sent(req.Header)
	line := testenv.FeedLine{
		Ended: time.Now(), Took: time.Since(began), Client: client.String(), URL: req.URL.String(), Hierarchy: hierarchy, Size: size,
		Request: req.Header, Response: response, Harmless: kind == cookies.Harmless,
	}.String()
	select {
	case s.lines <- line:
	default:
	}
}
