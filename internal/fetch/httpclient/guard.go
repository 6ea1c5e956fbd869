package httpclient

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"code.dny.dev/ssrf"

	"github.com/catalyst/catalyst/internal/base/wire"
)

// ErrRefused reports an address that may not be dialled.
var ErrRefused = errors.New("address is not allowed")

// Guard allows ports 80 and 443 of public addresses, and the admin's exceptions.
type Guard struct {
	allow, deny []netip.Prefix
	own         map[netip.Addr]bool
	public      *ssrf.Guardian
}

// NewGuard returns a guard. Where ranges of allow and deny overlap the narrower
// wins, and deny wins a tie.
func NewGuard(allow, deny []netip.Prefix) (*Guard, error) {
	addresses, err := net.InterfaceAddrs()
	if err != nil {
		return nil, fmt.Errorf("list this host's addresses: %w", err)
	}
	g := &Guard{allow: allow, deny: deny, own: map[netip.Addr]bool{}, public: ssrf.New()}
	for _, a := range addresses {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			g.own[prefix.Addr().Unmap()] = true
		}
	}
	return g, nil
}

// Check returns an error that wraps ErrRefused if to may not be dialled.
func (g *Guard) Check(to netip.AddrPort) error {
	addr := to.Addr().Unmap().WithZone("")
	_, allowed := wire.Narrowest(g.allow, netip.Prefix.Masked, addr)
	_, denied := wire.Narrowest(g.deny, netip.Prefix.Masked, addr)
	if allowed > denied || denied < 0 && !g.own[addr] && g.public.SafeAddrPort(netip.AddrPortFrom(addr, to.Port())) == nil {
		return nil
	}
	return fmt.Errorf("%w: %s", ErrRefused, to)
}

// Intranet reports whether an address is neither public nor loopback. A server
// there sees each client's own address, and may choose its pages by that.
func (g *Guard) Intranet(addr netip.Addr) bool {
	addr = addr.Unmap().WithZone("")
	return !addr.IsLoopback() && g.public.SafeAddrPort(netip.AddrPortFrom(addr, 443)) != nil
}

// CheckLiteral is Check for a "host:port" string. It allows any host that is a name and not an IP address.
func (g *Guard) CheckLiteral(address string) error {
	if to, err := netip.ParseAddrPort(address); err == nil {
		return g.Check(to)
	}
	return nil
}
