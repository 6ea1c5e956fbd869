package wire

import "net/netip"

// Narrowest returns the item whose subnet is the smallest that holds addr, and the length
// of its prefix. That length is -1 if no subnet holds it.
func Narrowest[T any](items []T, subnetOf func(T) netip.Prefix, addr netip.Addr) (best T, bits int) {
	bits = -1
	for _, item := range items {
		if subnet := subnetOf(item); subnet.Contains(addr) && subnet.Bits() > bits {
			best, bits = item, subnet.Bits()
		}
	}
	return best, bits
}
