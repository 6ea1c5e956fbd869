package httpclient

import (
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"
)

const (
	maxIdle     = 256
	idleTimeout = 15 * time.Second
)

type conn struct {
	net.Conn          // Conn is the TLS connection, or raw if there is no TLS.
	raw      net.Conn // raw is the TCP connection.
	key      string
	expiry   *time.Timer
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

// idlePool holds connections between requests, the oldest first.
type idlePool struct {
	mu     sync.Mutex
	conns  []*conn
	closed bool
}

func (p *idlePool) take(key string) *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, idle := range slices.Backward(p.conns) {
		if idle.key != key {
			continue
		}
		c := p.remove(i)
		if c.quiet() {
			return c
		}
		_ = c.raw.Close()
	}
	return nil
}

func (p *idlePool) put(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		_ = c.raw.Close()
		return
	}
	if len(p.conns) == maxIdle {
		_ = p.remove(0).raw.Close()
	}
	p.conns = append(p.conns, c)
	c.expiry = time.AfterFunc(idleTimeout, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if i := slices.Index(p.conns, c); i >= 0 {
			_ = p.remove(i).raw.Close()
		}
	})
}

func (p *idlePool) remove(i int) *conn {
	c := p.conns[i]
	c.expiry.Stop()
	p.conns = slices.Delete(p.conns, i, i+1)
	return c
}

func (p *idlePool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	for len(p.conns) > 0 {
		_ = p.remove(0).raw.Close()
	}
}
