package fetcher

import (
	"fmt"
	"net"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestHeadsThatSquidAcceptsAreAccepted(t *testing.T) {
	const ok = "HTTP/1.1 200 OK\r\n"
	for head, accepted := range map[string]bool{
		ok + "Content-Length: 2\r\ncontent-length: 2\r\n\r\n":           true,
		ok + "Content-Length: 2, 2\r\n\r\n":                             true,
		"HTTP/1.1 200 OK\nContent-Length: 2\n\n":                        true,
		ok + "Transfer-Encoding: identity\r\nContent-Length: 2\r\n\r\n": true,
		ok + "X: a\r\n b\r\nContent-Length : 2\r\n\r\n":                 true,
		ok + "Content-Length: 2\r\nContent-Length: 1\r\n\r\n":           false,
		// The second line is not in the first read.
		ok + "Content-Encoding: gzip\r\nContent-Encoding: br\r\nContent-Length: 2\r\n\r\n": false,
	} {
		origin := rawOrigin(t, "127.0.0.1:0", func(conn net.Conn, _ *http.Request) {
			fmt.Fprint(conn, head+"ab")
		})
		// A low rate makes the reads small.
		resp, err := get(newPool(t, func(c *Config) { c.MaxRate = 200 }), origin)
		if assert.Equal(t, accepted, err == nil, "%q: %v", head, err) && accepted {
			assert.True(t, string(resp.Body) == "ab" && !resp.Unframed, head)
		}
	}
}

func TestAJobCanHaveItsOwnLimitOnSize(t *testing.T) {
	origin := rawOrigin(t, "127.0.0.1:0", func(conn net.Conn, _ *http.Request) {
		fmt.Fprint(conn, "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab")
	})
	done := make(chan error)
	newPool(t, func(c *Config) { c.MaxSize = 1 }).Submit(Job{URL: origin, MaxSize: 2, Done: func(_ *Response, err error) { done <- err }})
	require.NoError(t, <-done)
}
