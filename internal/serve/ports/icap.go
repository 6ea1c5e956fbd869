package ports

import (
	"bufio"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/wire"
)

const (
	maxICAPConns    = 8192
	maxLine         = 8 << 10
	icapIdleTimeout = 15 * time.Minute

	// Max-Connections applies to each Squid, so it is only a part of maxICAPConns. The options last ten
	// years, so that a failed renewal cannot make Squid mark a spare service as down.
	options = "Methods: REQMOD\r\nService: catalyst\r\nAllow: 204\r\nPreview: 0\r\nTransfer-Preview: *\r\n" +
		"Options-TTL: 315360000\r\nMax-Connections: 1024\r\n"
	noMessage = "Encapsulated: null-body=0\r\n\r\n"
)

// ICAPServer answers ICAP. Set its functions before calling Serve.
type ICAPServer struct {
	*Decider
	// Helper, if set, shares the port.
	Helper *HelperServer
	// Condition returns a field to add to a request for a range that goes on to the origin, or "".
	Condition func(httpcache.Request) string

	// Hinter, if set, returns the source of hints, or nil while they are off.
	Hinter func() Hinter

	requests, hits, refused atomic.Uint64
	lastUse
}

// ICAPStats counts requests.
type ICAPStats struct {
	Requests uint64 `json:"requests"`
	Hits     uint64 `json:"hits"`
	Refused  uint64 `json:"refused"` // Refused counts the requests that were malformed, or of another protocol.
	InUse    bool   `json:"in_use"`
}

// Stats returns the counts so far.
func (s *ICAPServer) Stats() ICAPStats {
	return ICAPStats{s.requests.Load(), s.hits.Load(), s.refused.Load(), s.InUse()}
}

// Serve answers ICAP on l, and returns once l is closed.
func (s *ICAPServer) Serve(l net.Listener) {
	wire.Serve(l, maxICAPConns, func(conn net.Conn) {
		r, w := bufio.NewReaderSize(conn, maxLine), bufio.NewWriter(conn)
		_ = conn.SetDeadline(time.Now().Add(icapIdleTimeout))
		if s.Helper != nil && s.Helper.takes(conn, r) {
			return
		}
		end := &ending{conn: conn, wait: lastChunkWait}
		for more := true; more; {
			_ = conn.SetDeadline(time.Now().Add(icapIdleTimeout))
			if _, err := r.Peek(1); err != nil {
				return
			}
			_ = conn.SetDeadline(time.Now().Add(icapIdleTimeout))
			more = s.exchange(r, w, end)
			more = w.Flush() == nil && more
		}
	})
}

// exchange answers one request, and reports whether the connection can carry another. A write error stays in w.
func (s *ICAPServer) exchange(r *bufio.Reader, w *bufio.Writer, end *ending) (more bool) {
	req, err := readRequest(r)
	switch {
	case errors.Is(err, errNotICAP):
		s.refused.Add(1)
		return false
	case err != nil:
		return s.refuse(w, "400 Bad Request")
	case req.version != "ICAP/1.0":
		return s.refuse(w, "505 ICAP Version Not Supported")
	case req.method == "RESPMOD":
		return s.refuse(w, "405 Method Not Allowed")
	case req.method != "REQMOD" && req.method != "OPTIONS":
		return s.refuse(w, "501 Method Not Implemented")
	}
	s.note()
	if req.method == "OPTIONS" {
		req.reply(w, "200 OK", options+noMessage)
		return !req.closing && !req.hasBody
	}
	s.requests.Add(1)
	if !s.serve(req, w) {
		return req.pass(r, w) == nil && !req.closing
	}
	return (!req.unfinished || end.send(r, w)) && !req.closing
}

func (s *ICAPServer) refuse(w *bufio.Writer, status string) (more bool) {
	s.refused.Add(1)
	(&icapRequest{closing: true}).reply(w, status, noMessage)
	return false
}

func (req *icapRequest) reply(w *bufio.Writer, status, fields string) {
	_, _ = w.WriteString("ICAP/1.0 " + status + "\r\nISTag: \"catalyst-1\"\r\n")
	if req.closing {
		_, _ = w.WriteString("Connection: close\r\n")
	}
	_, _ = w.WriteString(fields)
}
