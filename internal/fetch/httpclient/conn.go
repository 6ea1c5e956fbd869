package httpclient

import (
	"errors"
	"net"
	"os"
	"syscall"
	"time"
)

// conn is a connection to an origin or a proxy. It is blank until Route.dial has filled it in.
type conn struct {
	net.Conn          // Conn is the TLS connection, or raw if there is no TLS.
	raw      net.Conn // raw is the TCP connection.
	closed   func()
}

// Close sends no TLS alert, since that could block. Only the pool calls it, and only once.
func (c *conn) Close() error {
	c.closed()
	if c.raw == nil {
		return nil
	}
	return c.raw.Close()
}

// quiet reports whether the peer has neither closed nor sent anything. Checking before reuse avoids a retry,
// which could repeat a request that did arrive.
func (c *conn) quiet() bool {
	socket, ok := c.raw.(syscall.Conn)
	if !ok {
		return false
	}
	control, err := socket.SyscallConn()
	if err != nil {
		return false
	}
	var peeked error
	err = control.Control(func(fd uintptr) {
		_, _, peeked = syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK|syscall.MSG_DONTWAIT)
	})
	return err == nil && errors.Is(peeked, syscall.EAGAIN)
}

// leftInTLS reports surplus bytes in the TLS buffer, where quiet cannot see them and they would be taken for
// the next response. Open is false if the buffer held the peer's close alert.
func (c *conn) leftInTLS() (surplus, open bool) {
	if c.Conn == c.raw {
		return false, true
	}
	_ = c.SetReadDeadline(time.Unix(1, 0)) // A past deadline limits the read to what is buffered.
	n, err := c.Read(make([]byte, 1))
	return n > 0, errors.Is(err, os.ErrDeadlineExceeded)
}
