// Package feed receives Squid's access log over TCP.
package feed

import (
	"bufio"
	"bytes"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/catalyst/catalyst/internal/base/wire"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	maxConns = 256
	// Squid 5 cuts a line at 8,191 bytes, so a line of nearly that length may be only the start of one.
	cutAt = 8000
)

// Server reads feeds. Set its functions before calling Serve.
type Server struct {
	Record func(r *accesslog.Record, line string, from netip.Addr)
	// Lost is called when a request may have gone unseen, because a feed has ended or a line could not be read.
	Lost func()

	streams sync.Map // The keys are of type *stream.

	open, live, lines, old, bad, refused atomic.Int64
}

// Stats counts connections and lines.
type Stats struct {
	Connected int64 `json:"connected"`
	Lines     int64 `json:"lines"`
	OldLines  int64 `json:"old_lines"` // OldLines counts the Lines in an earlier version of the format.
	BadLines  int64 `json:"bad_lines"`
	Refused   int64 `json:"refused"` // Refused counts the connections that spoke another protocol.
}

// Stats returns the counts so far.
func (s *Server) Stats() Stats {
	return Stats{s.open.Load(), s.lines.Load(), s.old.Load(), s.bad.Load(), s.refused.Load()}
}

// Live reports whether any open connection has sent a feed line. A silent connection may not be Squid's.
func (s *Server) Live() bool { return s.live.Load() > 0 }

// Serve reads a feed from each connection, and returns when l is closed.
func (s *Server) Serve(l net.Listener) {
	formats := newFormats()
	wire.Serve(l, maxConns, func(conn net.Conn) {
		s.open.Add(1)
		defer s.open.Add(-1)
		from, _ := netip.ParseAddrPort(conn.RemoteAddr().String())
		in, err := newStream(conn)
		if err != nil {
			return
		}
		s.streams.Store(in, nil)
		defer s.streams.Delete(in)
		if s.read(bufio.NewReaderSize(in, accesslog.MaxLine), formats, from.Addr().Unmap()) {
			s.Lost()
		}
	})
}

// version is one version of the feed.
type version struct {
	prefix []byte
	*accesslog.Format
}

// newFormats returns every version, the latest first.
func newFormats() (all []version) {
	for v := accesslog.FeedVersion; v > 0; v-- {
		all = append(all, version{[]byte(accesslog.FeedTag(v) + " "), accesslog.Feed(v)})
	}
	return all
}

// read handles the lines of one connection, and reports whether any was a feed line. It stops at the first that is not,
// because any client of the proxy can send an HTTP request here, and its body could hold forged lines.
func (s *Server) read(r *bufio.Reader, formats []version, from netip.Addr) (wasFeed bool) {
	for {
		line, err := r.ReadSlice('\n')
		age := slices.IndexFunc(formats, func(v version) bool { return bytes.HasPrefix(line, v.prefix) })
		if age < 0 {
			if len(line) > 0 {
				s.refused.Add(1)
			}
			return wasFeed
		}
		text := string(bytes.TrimRight(line, "\r\n"))
		record, bad := formats[age].Parse(text)
		if bad != nil && len(text) >= cutAt {
			record, bad = formats[age].ParseStart(text)
		}
		for errors.Is(err, bufio.ErrBufferFull) {
			_, err = r.ReadSlice('\n')
		}
		if err != nil {
			return wasFeed
		}
		if !wasFeed {
			s.live.Add(1)
			defer s.live.Add(-1)
		}
		wasFeed = true
		if bad != nil {
			s.bad.Add(1)
			s.Lost()
			continue
		}
		if record.PeerQuery() {
			continue
		}
		record.OldFeed = age > 0
		s.Record(record, text, from)
		if age > 0 {
			s.old.Add(1)
		}
		s.lines.Add(1)
	}
}
