package ports

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
)

// askSibling sends one request to a sibling port that holds http://a.test/held, and returns all that comes back.
func askSibling(t *testing.T, target, fields string) (reply string, asked []httpcache.Request) {
	squid, port := net.Pipe()
	go func() {
		defer port.Close()
		answerSibling(port, bufio.NewReader(strings.NewReader("GET "+target+" HTTP/1.1\r\nHost: a.test\r\n"+fields+"\r\n")),
			func(r httpcache.Request, send func(httpcache.Response)) reason.Reason {
				asked = append(asked, r)
				if r.URL != "http://a.test/held" {
					return reason.Absent
				}
				send(httpcache.Response{Status: http.StatusOK, Header: http.Header{"Content-Length": {"2"}}, Body: []byte("hi")})
				return reason.None
			})
	}()
	text, err := io.ReadAll(squid)
	require.NoError(t, err)
	return string(text), asked
}

func TestTheSiblingPortAnswersAHitOrA504(t *testing.T) {
	hit, _ := askSibling(t, "http://a.test/held", "")
	assert.Equal(t, "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi", hit)
	miss, _ := askSibling(t, "http://a.test/other", "")
	assert.Regexp(t, "(?s)^HTTP/1.1 504 .*no-store", miss)
	assert.Contains(t, miss, "detail=not-stored")
}

func TestAUserWhoReachesTheSiblingPortGetsNothing(t *testing.T) {
	reply, asked := askSibling(t, "/held", "")
	assert.Empty(t, reply)
	assert.Empty(t, asked)
}

func TestAMissForARangeAtAnOffsetGetsNoReply(t *testing.T) {
	reply, _ := askSibling(t, "http://a.test/other", "Range: bytes=9-\r\n")
	assert.Empty(t, reply)
}

func TestTheClientIsTheAddressThatSquidItselfAdded(t *testing.T) {
	for fields, want := range map[string]string{
		"X-Forwarded-For: 10.0.0.9, 10.0.0.1\r\n":                 "10.0.0.1",
		"X-Forwarded-For: 10.0.0.9\r\nX-Forwarded-For: [::1]\r\n": "::1",
		"X-Forwarded-For: 10.0.0.9, unknown\r\n":                  "invalid IP",
	} {
		_, asked := askSibling(t, "http://a.test/held", fields)
		assert.Equal(t, want, asked[0].Client.String())
	}
}

func TestAConnectionCarriesRequestsOfAnySizeHoweverTheyAreSplit(t *testing.T) {
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer l.Close()
	go ServeSibling(l, func(r httpcache.Request, send func(httpcache.Response)) reason.Reason {
		send(httpcache.Response{Status: http.StatusOK, Header: http.Header{"Content-Length": {"0"}, "Echo": r.Header["Note"]}})
		return reason.None
	})
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", l.Addr().String())
	require.NoError(t, err)
	defer conn.Close()
	request := func(note string) string {
		return "GET http://a.test/ HTTP/1.1\r\nHost: a.test\r\nNote: " + note + "\r\n\r\n"
	}
	replies, long := bufio.NewReader(conn), strings.Repeat("x", 50_000)
	for _, step := range [][2]string{
		{request("1"), "1"}, {request(long), long}, {request("2") + request("3") + request("4")[:9], "2"}, {"", "3"}, {request("4")[9:], "4"},
	} {
		_, err = io.WriteString(conn, step[0])
		require.NoError(t, err)
		reply, err := http.ReadResponse(replies, nil)
		require.NoError(t, err)
		require.NoError(t, reply.Body.Close())
		assert.Equal(t, step[1], reply.Header.Get("Echo"))
	}
}
