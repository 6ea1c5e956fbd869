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

// Peers is the ranges that get an answer.
type Peers []netip.Prefix

// Allows reports whether addr is in the list.
func (l Peers) Allows(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	return slices.ContainsFunc(l, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// Listener closes the connections of strangers unread.
type Listener struct {
	net.Listener
	Peers    Peers
	Rejected *atomic.Uint64
}

// Accept returns the next connection from a peer. It fails only once closed.
func (l Listener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil, err
		}
		if err != nil {
			time.Sleep(50 * time.Millisecond) // out of descriptors: some will be freed
			continue
		}
		if from, ok := conn.RemoteAddr().(*net.TCPAddr); ok && l.Peers.Allows(from.AddrPort().Addr()) {
			return conn, nil
		}
		l.Rejected.Add(1)
		_ = conn.Close()
	}
}

// Serve runs handle for each connection, closing any beyond limit at once.
// When l is closed it ends their input, gives replies under way a few seconds,
// and waits for the handlers.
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
