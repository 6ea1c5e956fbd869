package ports

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
)

const (
	okLine    = "ICAP/1.0 200 OK\r\nISTag: \"catalyst-1\"\r\n"
	noChange  = "ICAP/1.0 204 No Content\r\nISTag: \"catalyst-1\"\r\n" + noMessage
	get       = "GET https://a.test/other HTTP/1.1\r\nHost: a.test\r\n\r\n"
	post      = "POST https://a.test/held HTTP/1.1\r\nHost: a.test\r\nContent-Length: 5\r\n\r\n"
	chunks    = "2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n"
	allows204 = "Allow: trailers, 204\r\n"
)

func reqmod(fields, head, body string) string {
	kind := "req"
	if body == "" {
		kind = "null"
	}
	return fmt.Sprintf("REQMOD icap://h/ ICAP/1.0\r\n%sEncapsulated: req-hdr=0, %s-body=%d\r\n\r\n%s%s", fields, kind, len(head), head, body)
}

func server() *ICAPServer {
	condition := func(httpcache.Request) string { return `If-Match: "a"` }
	return &ICAPServer{Decider: decider(), Condition: condition}
}

// decider holds one page, whose body is the client's address.
func decider() *Decider {
	answer := func(r httpcache.Request, send func(httpcache.Response)) reason.Reason {
		if r.URL != "https://a.test/held" {
			return reason.Absent
		}
		send(httpcache.Response{Status: 200, Header: http.Header{}, Body: []byte(r.Client.String())})
		return reason.None
	}
	return &Decider{Has: func([]byte) bool { return true }, Passed: func(httpcache.Request) {}, Answer: answer}
}

// converse returns what one connection sends back.
func converse(input string) string { return converseWith(server(), input) }

func converseWith(s *ICAPServer, input string) string {
	var out strings.Builder
	r, w := bufio.NewReaderSize(strings.NewReader(input), maxLine), bufio.NewWriter(&out)
	for s.exchange(r, w, &ending{conn: untimed{}}) {
	}
	_ = w.Flush()
	return out.String()
}

func TestOneConnectionCarriesEveryKindOfExchange(t *testing.T) {
	var input, want string
	rest := strings.Replace(get, "\r\n\r\n", "\r\nRange: bytes=9-\r\n\r\n", 1)
	conditional := strings.Replace(rest, "\r\n\r\n", "\r\nIf-Match: \"a\"\r\n\r\n", 1)
	for _, step := range [][2]string{
		{"OPTIONS icap://h/ ICAP/1.0\r\nHost: h\r\n\r\n", okLine + options + noMessage},
		{reqmod(allows204, get, ""), noChange},
		{reqmod("Preview: 0\r\n", get, ""), noChange},
		{reqmod("Preview: 0\r\n", post, "0\r\n\r\n"), noChange},
		{reqmod("Preview: 9\r\n", post, "5\r\nhello\r\n0; ieof\r\n\r\n"), noChange},
		{reqmod(allows204, post, chunks), noChange},
		{reqmod(allows204, "nonsense\r\n\r\n", ""), noChange},
		{reqmod("", post, chunks), okLine + fmt.Sprintf("Encapsulated: req-hdr=0, req-body=%d\r\n\r\n", len(post)) + post + chunks},
		{reqmod("", get, ""), okLine + fmt.Sprintf("Encapsulated: req-hdr=0, null-body=%d\r\n\r\n", len(get)) + get},
		{reqmod(allows204, rest, ""), okLine + fmt.Sprintf("Encapsulated: req-hdr=0, null-body=%d\r\n\r\n", len(conditional)) + conditional},
		{
			reqmod("X-Client-IP: 10.0.0.7\r\n", strings.Replace(get, "other", "held", 1), ""),
			okLine + "X-Catalyst: hit\r\nEncapsulated: res-hdr=0, res-body=19\r\n\r\nHTTP/1.1 200 OK\r\n\r\n8\r\n10.0.0.7\r\n0\r\n\r\n",
		},
	} {
		input, want = input+step[0], want+step[1]
	}
	assert.Equal(t, want, converse(input))
}

func TestAnythingElseEndsTheConnection(t *testing.T) {
	for input, want := range map[string]string{
		"POST / HTTP/1.1\r\n\r\n":            "",
		"RESPMOD icap://h/ ICAP/1.0\r\n\r\n": "ICAP/1.0 405",
		"BREW icap://h/ ICAP/1.0\r\n\r\n":    "ICAP/1.0 501",
		"OPTIONS icap://h/ ICAP/2.0\r\n\r\n": "ICAP/1.0 505",
		"REQMOD icap://h/ ICAP/1.0\r\nEncapsulated: req-hdr=0, null-body=999999999\r\n\r\n": "ICAP/1.0 400",
	} {
		out := converse(input + reqmod(allows204, get, ""))
		assert.Equal(t, want, out[:min(len(out), 12)])
		assert.NotContains(t, out, "204")
	}
}

func FuzzExchange(f *testing.F) {
	f.Add(reqmod("", post, chunks) + reqmod(allows204, get, ""))
	f.Fuzz(func(t *testing.T, input string) {
		out := converse(input)
		require.True(t, out == "" || strings.HasPrefix(out, "ICAP/1.0 "))
	})
}

// untimed is a connection whose deadlines do nothing.
type untimed struct{ net.Conn }

func (untimed) SetReadDeadline(time.Time) error { return nil }

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestTheLastChunkWaitsUntilSquidHasTakenTheBody(t *testing.T) {
	for cause, open := range map[error]bool{io.EOF: false, os.ErrDeadlineExceeded: true} {
		var sent strings.Builder
		w, whileWaiting := bufio.NewWriter(&sent), ""
		r := bufio.NewReader(readerFunc(func([]byte) (int, error) {
			whileWaiting = sent.String()
			return 0, cause
		}))
		_, _ = w.WriteString("body")
		assert.Equal(t, open, (&ending{conn: untimed{}}).send(r, w))
		require.NoError(t, w.Flush())
		assert.Equal(t, []string{"body", "body0\r\n\r\n"}, []string{whileWaiting, sent.String()})
	}
}

// hintsAll takes every request with Sec-Purpose for one that follows a hint.
type hintsAll struct{}

func (hintsAll) Link(httpcache.Request) string        { return "" }
func (hintsAll) FollowsHint(r httpcache.Request) bool { return len(r.Header["Sec-Purpose"]) > 0 }

func TestAHintedPrefetchNeverReachesTheOrigin(t *testing.T) {
	s := server()
	s.Hinter = func() Hinter { return hintsAll{} }
	prefetch := strings.Replace(get, "\r\n\r\n", "\r\nSec-Purpose: prefetch\r\n\r\n", 1)
	assert.Regexp(t, "^ICAP/1.0 200 (?s:.*)HTTP/1.1 503 [^I]*$", converseWith(s, reqmod(allows204, prefetch, "")))
	assert.Contains(t, converseWith(s, reqmod(allows204, strings.Replace(prefetch, "other", "held", 1), "")), "HTTP/1.1 200 ")
	assert.Equal(t, noChange, converseWith(s, reqmod(allows204, get, "")))
}

func TestARequestWithCookiesThatGoesOnIsReported(t *testing.T) {
	s, passed := server(), 0
	s.Passed = func(httpcache.Request) { passed++ }
	converseWith(s, reqmod(allows204, strings.Replace(get, "\r\n\r\n", "\r\nCookie: id=7\r\n\r\n", 1), "")+reqmod(allows204, get, ""))
	assert.Equal(t, 1, passed)
}
