package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"

	"github.com/catalyst/catalyst/internal/config"
)

// ports are the daemon's sockets.
type ports struct {
	http, feed, icap, admin net.Listener
	icp                     *net.UDPConn
}

func (d *Daemon) listen(ctx context.Context) error {
	var lc net.ListenConfig
	for _, p := range []struct {
		flag     string
		address  config.Address
		listener *net.Listener
	}{
		{"http", d.settings.HTTP, &d.ports.http}, {"feed", d.settings.Feed, &d.ports.feed},
		{"icap", d.settings.ICAP, &d.ports.icap}, {"admin", d.settings.Admin, &d.ports.admin},
	} {
		l, err := lc.Listen(ctx, "tcp", p.address.String())
		if err != nil {
			return listenError(p.flag, p.address, err)
		}
		*p.listener = l
	}
	conn, err := lc.ListenPacket(ctx, "udp", d.settings.ICP.String())
	if err != nil {
		return listenError("icp", d.settings.ICP, err)
	}
	d.ports.icp, _ = conn.(*net.UDPConn)
	return nil
}

func listenError(flag string, address config.Address, err error) error {
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%s: address already in use: stop the program that has the port, or give another --%s", address, flag)
	}
	return fmt.Errorf("%w: give another --%s", err, flag)
}

func (p *ports) close() {
	for _, l := range []net.Listener{p.http, p.feed, p.icap, p.admin} {
		if l != nil {
			_ = l.Close()
		}
	}
	if p.icp != nil {
		_ = p.icp.Close()
	}
}
