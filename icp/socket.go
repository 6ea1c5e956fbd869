package icp

import (
	"errors"
	"net"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// socket is a blocking UDP socket outside Go's poller, which a busy program checks only every 10 ms. The kernel wakes
// the thread that waits on it as soon as a datagram arrives.
type socket struct {
	fd   int
	peer unix.RawSockaddrInet6 // The peer sent the last datagram. An IPv4 address fits too.
	size uint32
}

func detach(conn *net.UDPConn) (*socket, error) {
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	s := &socket{}
	if closed := raw.Control(func(fd uintptr) { s.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) }); closed != nil || err != nil {
		return nil, errors.Join(closed, err)
	}
	// Reads time out so that Serve notices when its context ends.
	timeout := unix.NsecToTimeval((100 * time.Millisecond).Nanoseconds())
	if err := errors.Join(unix.SetNonblock(s.fd, false),
		unix.SetsockoptTimeval(s.fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &timeout)); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *socket) close() { _ = unix.Close(s.fd) }

//nolint:gosec // unix.Recvfrom allocates an address for each datagram
func (s *socket) receive(b []byte) (int, netip.Addr, error) {
	s.size = unix.SizeofSockaddrInet6
	n, _, errno := unix.Syscall6(unix.SYS_RECVFROM, uintptr(s.fd), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)), 0,
		uintptr(unsafe.Pointer(&s.peer)), uintptr(unsafe.Pointer(&s.size)))
	switch {
	case errno != 0:
		return 0, netip.Addr{}, errno
	case s.peer.Family == unix.AF_INET:
		return int(n), netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&s.peer)).Addr), nil
	default:
		return int(n), netip.AddrFrom16(s.peer.Addr).Unmap(), nil
	}
}

// reply sends b to the last sender, and never waits.
//
//nolint:gosec // as above
func (s *socket) reply(b []byte) (sent bool) {
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd), uintptr(unsafe.Pointer(&b[0])), uintptr(len(b)), unix.MSG_DONTWAIT,
		uintptr(unsafe.Pointer(&s.peer)), uintptr(s.size))
	return errno == 0
}
