package feed

import (
	"errors"
	"io"
	"net"
	"sync"
	"syscall"
	"time"
)

const (
	// maxCatchUp is how long a hit may wait for the feed.
	maxCatchUp = 100 * time.Millisecond
	// A feed with maxBacklog bytes unread is too far behind to wait for.
	maxBacklog = 256 << 10
)

// CatchUp returns once Record has been called for every line that had reached this host, or false if that takes long.
//
// Squid logs a request before it passes on the same client's next one. But the two come to different sockets, so
// without this a client that has just submitted a form could be given the page from before it.
func (s *Server) CatchUp() bool {
	giveUp, done := time.Now().Add(maxCatchUp), true
	for key := range s.streams.Range {
		in, _ := key.(*stream)
		done = done && in.catchUp(giveUp)
	}
	return done
}

// stream reads a connection, and knows how much of what has arrived on it has been dealt with. Its reader must call
// Read only when it has dealt with every whole line so far.
type stream struct {
	socket syscall.RawConn

	mu            sync.Mutex // mu is held over each call to the socket, none of which waits.
	read, handled int64
	progress      chan struct{} // If anyone is waiting, this is closed when handled grows.
	peeked        []byte
}

func newStream(conn net.Conn) (*stream, error) {
	tcp, ok := conn.(syscall.Conn)
	if !ok {
		return nil, errors.ErrUnsupported
	}
	socket, err := tcp.SyscallConn()
	return &stream{socket: socket}, err
}

func (s *stream) Read(p []byte) (n int, err error) {
	s.mu.Lock()
	s.handled = s.read
	if s.progress != nil {
		close(s.progress)
		s.progress = nil
	}
	s.mu.Unlock()
	closed := s.socket.Read(func(fd uintptr) (done bool) {
		s.mu.Lock()
		defer s.mu.Unlock()
		n, err = syscall.Read(int(fd), p)
		n = max(n, 0)
		s.read += int64(n)
		return !errors.Is(err, syscall.EAGAIN)
	})
	if n == 0 && closed == nil && err == nil {
		return 0, io.EOF
	}
	return n, errors.Join(closed, err)
}

func (s *stream) catchUp(giveUp time.Time) bool {
	s.mu.Lock()
	if s.peeked == nil {
		s.peeked = make([]byte, maxBacklog)
	}
	var waiting int
	_ = s.socket.Control(func(fd uintptr) {
		waiting, _, _ = syscall.Recvfrom(int(fd), s.peeked, syscall.MSG_PEEK|syscall.MSG_DONTWAIT)
	})
	arrived := s.read + int64(max(waiting, 0))
	for s.handled < arrived && waiting < maxBacklog {
		if s.progress == nil {
			s.progress = make(chan struct{})
		}
		progress := s.progress
		s.mu.Unlock()
		select {
		case <-progress:
		case <-time.After(time.Until(giveUp)):
			return false
		}
		s.mu.Lock()
	}
	s.mu.Unlock()
	return waiting < maxBacklog
}
