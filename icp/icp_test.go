package icp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	zeros    = "\x00\x00\x00\x00"
	query    = "\x01\x02\x00\x25\x00\x00\x01\x02" + zeros + zeros + zeros + zeros + "http://a/hit\x00"
	hitReply = "\x02\x02\x00\x21\x00\x00\x01\x02" + zeros + zeros + zeros + "http://a/hit\x00"
)

func serve(t testing.TB) (*Server, *net.UDPAddr) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	s := &Server{
		Allow: func(a netip.Addr) bool { return a == netip.AddrFrom4([4]byte{127, 0, 0, 1}) },
		Has:   func(url []byte) bool { return bytes.HasSuffix(url, []byte("hit")) },
	}
	done := make(chan error)
	go func() { done <- s.Serve(t.Context(), conn) }()
	t.Cleanup(func() { require.NoError(t, <-done) })
	return s, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(conn.LocalAddr().String()))
}

func dial(t testing.TB, lastOctet byte, to *net.UDPAddr) *net.UDPConn {
	conn, err := net.DialUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, lastOctet)}, to)
	require.NoError(t, err)
	require.NoError(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func TestBadDatagramsAndRejectedPeersAreDroppedAndCounted(t *testing.T) {
	s, addr := serve(t)
	_, err := dial(t, 2, addr).Write([]byte(query))
	require.NoError(t, err)

	withLength := func(d string) string { return d[:2] + string([]byte{byte(len(d) >> 8), byte(len(d))}) + d[4:] }
	bad := []string{
		"", query[:19], query[:30], query + "x", hitReply,
		"\x01\x03" + query[2:],
		withLength(query[:len(query)-1]),
		withLength(query + "\x00"),
		withLength(query + "more\x00"),
		withLength(query[:22]),
		withLength(query[:24] + "\x00"),
		withLength(query[:24] + strings.Repeat("a", maxSize) + "\x00"),
	}
	conn := dial(t, 1, addr)
	for _, datagram := range append(bad, query) {
		_, err := conn.Write([]byte(datagram))
		require.NoError(t, err)
	}
	buf := make([]byte, 100)
	n, err := conn.Read(buf)
	require.NoError(t, err)
	assert.Equal(t, hitReply, string(buf[:n]))
	assert.Equal(t, Stats{Hits: 1, Malformed: uint64(len(bad)), Strangers: 1}, s.Stats())
}

func TestReplyAllocatesNothing(t *testing.T) {
	s, addr := serve(t)
	conn, out, in := dial(t, 1, addr), []byte(query), make([]byte, 100)
	allocs := testing.AllocsPerRun(200, func() {
		_, _ = conn.Write(out)
		_, _ = conn.Read(in)
	})
	assert.Zero(t, allocs)
	assert.EqualValues(t, 201, s.Stats().Hits)
}

func TestClientMatchesConcurrentRepliesToTheirQueries(t *testing.T) {
	_, addr := serve(t)
	c, err := Dial(t.Context(), addr.String())
	require.NoError(t, err)
	var wg sync.WaitGroup
	for i := range 40 {
		wg.Go(func() {
			op, err := c.Query(t.Context(), fmt.Sprintf("http://a/%d/%s", i, []string{"hit", "miss"}[i%2]))
			if assert.NoError(t, err) {
				assert.Equal(t, []Opcode{OpHit, OpMiss}[i%2], op)
			}
		})
	}
	wg.Wait()
	_, err = c.Query(t.Context(), "http://a/\x00")
	require.ErrorIs(t, err, ErrMalformed)
	require.NoError(t, c.Close())
}

func TestClientGivesUpWithItsContext(t *testing.T) {
	silent, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	c, err := Dial(t.Context(), silent.LocalAddr().String())
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = c.Query(ctx, "http://a/")
	require.ErrorIs(t, err, context.Canceled)
	require.NoError(t, errors.Join(c.Close(), silent.Close()))
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(query))
	f.Add([]byte(hitReply))
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := Parse(b)
		if err != nil {
			return
		}
		encoded, err := m.AppendBinary(nil)
		require.NoError(t, err)
		require.Len(t, encoded, len(b))
		again, err := Parse(encoded)
		require.NoError(t, err)
		require.Equal(t, m, again)
	})
}
