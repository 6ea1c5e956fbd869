package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"

	"github.com/catalyst/catalyst/internal/operate/config"
)

// sockets are what the daemon listens on.
type sockets struct {
	http, feed, icap, admin net.Listener
	icp                     *net.UDPConn
	stopICP                 func()
}

func (p *sockets) listen(ctx context.Context, s *config.Settings) error {
	var lc net.ListenConfig
	for _, port := range []struct {
		flag     string
		address  config.Address
		listener *net.Listener
	}{
		{"http", s.HTTP, &p.http}, {"feed", s.Feed, &p.feed},
		{"icap", s.ICAP, &p.icap}, {"admin", s.Admin, &p.admin},
	} {
		l, err := lc.Listen(ctx, "tcp", port.address.String())
		if err != nil {
			return listenError(port.flag, port.address, err)
		}
		*port.listener = l
	}
	return nil
}

func (p *sockets) listenICP(ctx context.Context, s *config.Settings) error {
	conn, err := new(net.ListenConfig).ListenPacket(ctx, "udp", s.ICP.String())
	if err != nil {
		return listenError("icp", s.ICP, err)
	}
	p.icp, _ = conn.(*net.UDPConn)
	_ = p.icp.SetReadBuffer(4 << 20) // A large buffer absorbs bursts. The kernel may give less.
	return nil
}

func listenError(flag string, address config.Address, err error) error {
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%s: address already in use: stop the program that has the port, or give another --%s", address, flag)
	}
	return fmt.Errorf("%w: give another --%s", err, flag)
}

func (p *sockets) close() {
	for _, l := range []net.Listener{p.http, p.feed, p.icap, p.admin} {
		if l != nil {
			_ = l.Close()
		}
	}
	if p.stopICP != nil {
		p.stopICP()
	}
}
