package wire

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const grace = 3 * time.Second

// Peers lists the address ranges that may use a port.
type Peers []netip.Prefix

// Allows reports whether addr is in the list.
func (l Peers) Allows(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	return slices.ContainsFunc(l, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// Listener accepts connections only from Peers. It closes any other unread, and counts it in Rejected.
type Listener struct {
	net.Listener
	Peers    Peers
	Rejected *atomic.Uint64
}

// Accept returns the next connection from an allowed peer. It fails only when the listener is closed.
func (l Listener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil, err
		}
		if err != nil {
			time.Sleep(50 * time.Millisecond) // The process may be out of descriptors, so wait for some to be freed.
			continue
		}
		if from, ok := conn.RemoteAddr().(*net.TCPAddr); ok && l.Peers.Allows(from.AddrPort().Addr()) {
			return conn, nil
		}
		l.Rejected.Add(1)
		_ = conn.Close()
	}
}

// Serve runs handle for each connection, and closes at once any beyond the limit. When l is closed, it shuts the read
// side of each connection, gives replies in progress a few seconds, and waits for the handlers.
func Serve(l net.Listener, limit int, handle func(net.Conn)) {
	var (
		wg   sync.WaitGroup
		mu   sync.Mutex
		open = map[net.Conn]bool{}
	)
	for {
		conn, err := l.Accept()
		if err != nil {
			break
		}
		mu.Lock()
		if len(open) >= limit {
			_ = conn.Close()
		} else {
			open[conn] = true
			wg.Go(func() {
				handle(conn)
				_ = conn.Close()
				mu.Lock()
				delete(open, conn)
				mu.Unlock()
			})
		}
		mu.Unlock()
	}
	each := func(f func(net.Conn) error) {
		mu.Lock()
		defer mu.Unlock()
		for conn := range open {
			_ = f(conn)
		}
	}
	each(closeRead)
	defer time.AfterFunc(grace, func() { each(net.Conn.Close) }).Stop()
	wg.Wait()
}

func closeRead(conn net.Conn) error {
	if tcp, ok := conn.(*net.TCPConn); ok {
		return tcp.CloseRead()
	}
	return conn.Close()
}
