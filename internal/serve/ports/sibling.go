package ports

import (
	"bufio"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/base/wire"
)

const (
	maxSiblingConns = 4096
	// The timeout is long because Squid reads a body no faster than its client does. Squid closes idle
	// connections sooner.
	siblingTimeout = 15 * time.Minute
)

// Answerer calls send with the response to a request, or returns why there is none.
type Answerer func(r httpcache.Request, send func(httpcache.Response)) reason.Reason

// ServeSibling answers Squid's HTTP requests on l, and returns once l is closed.
func ServeSibling(l net.Listener, answer Answerer) {
	s := &httpServer{answer: answer}
	wire.Serve(l, maxSiblingConns, func(conn net.Conn) { s.serve(conn, bufio.NewReader(conn)) })
}

// httpServer answers the requests that Squid sends to a peer.
type httpServer struct {
	answer Answerer
	// Squid keeps many connections idle, so a buffer for the largest head is only borrowed.
	readers sync.Pool
}

func (s *httpServer) serve(conn net.Conn, in *bufio.Reader) {
	for more := true; more && requestComes(conn, in); {
		r, ok := s.readers.Get().(*bufio.Reader)
		if !ok {
			r = bufio.NewReaderSize(nil, wire.MaxHead)
		}
		r.Reset(in)
		more = answerSibling(conn, r, s.answer)
		for more && r.Buffered() > 0 {
			more = answerSibling(conn, r, s.answer)
		}
		r.Reset(nil)
		s.readers.Put(r)
	}
}

// requestComes waits for the first byte of a request. Squid also connects just to check that the port is up.
func requestComes(conn net.Conn, in *bufio.Reader) bool {
	if conn.SetDeadline(time.Now().Add(siblingTimeout)) != nil {
		return false
	}
	_, err := in.Peek(1)
	return err == nil
}

// answerSibling answers one request, and reports whether the connection can carry another.
func answerSibling(conn net.Conn, r *bufio.Reader, answer Answerer) (more bool) {
	req, err := wire.ReadRequest(r)
	more = err == nil && !req.Last
	send := func(resp httpcache.Response) {
		if !more {
			resp.Header["Connection"] = []string{"close"}
		}
		// There is always a Content-Length, so a body that breaks off cannot pass for whole.
		message := net.Buffers{wire.AppendHead(nil, wire.StatusLine(resp.Status), resp.Header), resp.Body}
		if conn.SetDeadline(time.Now().Add(siblingTimeout)) != nil {
			more = false
		} else if _, err := message.WriteTo(conn); err != nil {
			more = false
		}
	}
	// Only a proxy sends an absolute URL. A user who reaches this port through Squid does not. Nor does Squid itself, on a
	// connection from before a reconfigure, since it has forgotten that this is a peer. It would keep such a connection for
	// as long as it got answers there. Without one, it asks again on a new connection.
	u, ok := weburl.Key(req.Target)
	if !ok {
		return false
	}
	why := answer(httpcache.Request{Method: req.Method, URL: u, Header: req.Header, Client: forwardedClient(req.Header)}, send)
	// After a 504, a 206 from the origin that does not start at zero kills Debian's
	// Squid 5.7 (Squid's bug 5317). It retries just as well after no reply at all.
	if why != reason.None && httpcache.Seeks(req.Header) {
		return false
	}
	if why != reason.None {
		send(httpcache.Response{Status: http.StatusGatewayTimeout, Header: http.Header{
			"Content-Length": {"0"}, "Cache-Control": {"no-store"}, "Cache-Status": {"catalyst; detail=" + string(why)},
		}})
	}
	return more
}

// forwardedClient is the last entry of X-Forwarded-For, the only one that Squid wrote itself.
func forwardedClient(h http.Header) netip.Addr {
	list := strings.Join(h["X-Forwarded-For"], ",")
	addr, _ := netip.ParseAddr(strings.Trim(list[strings.LastIndexByte(list, ',')+1:], " []"))
	return addr.Unmap().WithZone("")
}
