package e2e

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/cookies"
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
	fields := func(h http.Header, names string) (text string) {
		for name := range strings.FieldsSeq(names) {
			value := cmp.Or(h.Get(name), "-")
			if strings.HasSuffix(name, "Cookie") && value != "-" {
				value = ""
			}
			text += " " + strconv.Quote(value)
		}
		return text
	}
	kind, _ := s.harmless.Sent(req.Header)
	line := fmt.Sprintf("catalyst2 %.3f %d %s TCP_MISS 200 %s %d GET %q %[6]q%s - \"-\"%s%s \"-\" %q\n",
		float64(time.Now().UnixMilli())/1000, time.Since(began).Milliseconds(), client, hierarchy, size, req.URL,
		fields(response, "Content-Type"),
		fields(req.Header, "Referer User-Agent Accept Accept-Language Accept-Encoding Sec-Fetch-Dest Sec-Purpose Purpose X-Moz Via Cookie "+
			"Authorization"),
		fields(response, "Cache-Control Expires Date Age Last-Modified Vary Set-Cookie ETag Pragma"), map[bool]string{false: "-",
			true: "harmless"}[kind == cookies.Harmless])
	select {
	case s.lines <- line:
	default:
	}
}
