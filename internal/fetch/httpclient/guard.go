package httpclient

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"code.dny.dev/ssrf"
	"go4.org/netipx"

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

// opensIntranet reports whether any address for which Intranet is true may be allowed.
func (g *Guard) opensIntranet() bool {
	return slices.ContainsFunc(g.allow, func(p netip.Prefix) bool { return g.Intranet(p.Addr()) || g.Intranet(netipx.PrefixLastIP(p)) })
}

// Ranges returns the guard's rule as ranges, for a proxy to apply. The refused ones may not be dialled at all, and
// the narrow ones only on ports 80 and 443. This host's own addresses are apart, since they may change.
func (g *Guard) Ranges() (refused, own, narrow []netipx.IPRange) {
	var special, mine, allowed, denied, rest netipx.IPSetBuilder
	special.AddPrefix(netip.MustParsePrefix("::/0"))
	special.RemovePrefix(ssrf.IPv6GlobalUnicast)
	for _, p := range slices.Concat(ssrf.IPv4DeniedPrefixes, ssrf.IPv6DeniedPrefixes) {
		special.AddPrefix(p)
	}
	// Narrower ranges are applied later, and deny last among equals, so that they win.
	exceptions := slices.Concat(g.allow, g.deny)
	slices.SortStableFunc(exceptions, func(a, b netip.Prefix) int { return a.Bits() - b.Bits() })
	for _, p := range exceptions {
		from, to := &denied, &allowed
		if slices.ContainsFunc(g.deny, func(other netip.Prefix) bool { return other.Masked() == p.Masked() }) {
			from, to = to, from
		}
		from.RemovePrefix(p)
		to.AddPrefix(p)
	}
	set := func(b *netipx.IPSetBuilder) *netipx.IPSet {
		s, _ := b.IPSet() // Only an invalid prefix is an error.
		return s
	}
	special.RemoveSet(set(&allowed))
	special.AddSet(set(&denied))
	for addr := range g.own {
		mine.Add(addr)
	}
	mine.RemoveSet(set(&allowed))
	mine.RemoveSet(set(&special))
	rest.AddPrefix(netip.MustParsePrefix("0.0.0.0/0"))
	rest.AddPrefix(ssrf.IPv6GlobalUnicast)
	rest.RemoveSet(set(&allowed))
	return set(&special).Ranges(), set(&mine).Ranges(), set(&rest).Ranges()
}
