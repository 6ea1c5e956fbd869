package ports

import (
	"bufio"
	"errors"
	"net"
	"os"
	"time"
)

// A Squid that reads a body and its last chunk together takes the body to be truncated, and then drops the
// user's TLS connection (Squid's bug 5187). No fixed pause prevents that on a busy host. But Squid closes the
// ICAP connection once the user has had Content-Length bytes, so the last chunk waits for that. The wait is
// well under Squid's timeout, and delays no user.
const (
	lastChunkWait = 500 * time.Millisecond
	// An ICAP client that did not close is waiting for the chunk, so it gets later ones sooner.
	laterChunkWait = 5 * time.Millisecond
)

// ending sends the last chunks of one connection's responses.
type ending struct {
	conn net.Conn
	wait time.Duration
}

// send waits for Squid, sends the last chunk, and reports whether the connection is still open.
func (e *ending) send(r *bufio.Reader, w *bufio.Writer) (open bool) {
	if w.Flush() != nil || e.conn.SetReadDeadline(time.Now().Add(e.wait)) != nil {
		return false
	}
	_, err := r.Peek(1)
	e.wait = laterChunkWait
	// A client that has shut only its own half still gets the chunk.
	_, _ = w.WriteString("0\r\n\r\n")
	return err == nil || errors.Is(err, os.ErrDeadlineExceeded)
}
