package icp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Server answers queries. Set both functions before calling Serve. They run
// between a query and its reply, so they must not block.
type Server struct {
	// Allow reports whether an address may send queries. Other addresses get no reply at all, since a
	// DENIED would make the port a reflector.
	Allow func(netip.Addr) bool
	// Has reports whether the cache holds url, which is valid only during the call.
	Has func(url []byte) bool

	hits, misses, malformed, rejected, unsent atomic.Uint64
}

// Stats counts datagrams by their outcome.
type Stats struct {
	Hits      uint64 `json:"hits"`
	Misses    uint64 `json:"misses"`
	Malformed uint64 `json:"malformed"` // Anything other than a query counts as malformed.
	Strangers uint64 `json:"strangers"` // Strangers counts the queries from rejected peers.
	Unsent    uint64 `json:"unsent"`    // The kernel would not send these replies.
}

// Stats returns the counts so far.
func (s *Server) Stats() Stats {
	return Stats{s.hits.Load(), s.misses.Load(), s.malformed.Load(), s.rejected.Load(), s.unsent.Load()}
}

// Serve answers on conn's socket until ctx ends, allocating nothing per query.
// It takes the socket over, and closes conn at once.
func (s *Server) Serve(ctx context.Context, conn *net.UDPConn) error {
	sock, err := detach(conn)
	if err != nil {
		return fmt.Errorf("icp: %w", err)
	}
	defer sock.close()
	defer shortenTimeSlice()()
	// The spare byte tells an oversized datagram from one that just fits.
	in, out := make([]byte, maxSize+1), make([]byte, 0, maxSize)
	for ctx.Err() == nil {
		n, from, err := sock.receive(in)
		switch {
		case errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR):
		case err != nil:
			return fmt.Errorf("icp: %w", err)
		default:
			if reply, ok := s.answer(out, in[:n], from); ok && !sock.reply(reply) {
				s.unsent.Add(1)
			}
		}
	}
	return nil
}

func (s *Server) answer(out, datagram []byte, from netip.Addr) ([]byte, bool) {
	if !s.Allow(from) {
		s.rejected.Add(1)
		return nil, false
	}
	m, err := Parse(datagram)
	if err != nil || m.Op != OpQuery {
		s.malformed.Add(1)
		return nil, false
	}
	if s.Has(m.URL) {
		m.Op = OpHit
		s.hits.Add(1)
	} else {
		m.Op = OpMiss
		s.misses.Add(1)
	}
	out, err = m.AppendBinary(out)
	return out, err == nil
}
