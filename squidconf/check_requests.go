package squidconf

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/catalyst/catalyst/internal/operate/config"
)

func (k *checker) routing() {
	have := k.config.theirs().all()
	for _, rule := range have.named("always_direct") {
		everything := k.have.coversUsers(rule)
		if rule.arg(0) == "deny" && everything {
			break
		}
		if rule.arg(0) == "allow" {
			k.fault(everything, rule, "always_direct skips catalyst, wherever a request goes", "Limit it to the destinations that need it")
			k.warn(!everything, rule, "always_direct skips catalyst for the requests that it matches",
				"None is needed, but --deny would save prefetching them")
		}
	}
	for _, rule := range have.named("cache") {
		everything := k.have.coversUsers(rule)
		if rule.arg(0) == "allow" && everything {
			break
		}
		if rule.arg(0) == "deny" {
			k.report(everything, rule, "Squid asks no sibling about what `cache deny` matches",
				"To keep Squid from storing, use `store_miss deny` instead")
		}
	}
	parents := have.named("cache_peer").where(func(d directive) bool { return d.arg(1) == "parent" && !d.has("originserver") })
	for _, rule := range have.named("never_direct").where(func(d directive) bool { return d.arg(0) == "allow" && len(parents) == 0 }) {
		k.report(k.have.coversUsers(rule), rule, "never_direct leaves no way out after a miss in catalyst, since there is no parent",
			"Remove it, or add a parent")
	}
}

// client checks that the feed and the ports give each client the same address, and that no two clients
// share one.
func (k *checker) client() {
	const cost = ", so catalyst cannot tell clients apart"
	mask := k.have.last("client_netmask")
	k.fault(mask.arg(0) != "" && !slices.Contains([]string{"255.255.255.255", "no_addr", "full"}, mask.arg(0)), mask,
		"client_netmask hides part of each address from the feed"+cost, "Remove it, and mask addresses when you rotate your own log")
	theirs := k.config.theirs().all()
	told := slices.ContainsFunc(k.have.named("request_header_add"), func(d directive) bool {
		return strings.EqualFold(d.arg(0), "X-Forwarded-For") && strings.Contains(d.text, "%>a")
	})
	d, hidden := theirs.hidesClient()
	k.fault(hidden && !told, d, "with this "+d.name+" the sibling port is not told the real client"+cost,
		"Replace catalyst's lines with the output of `catalyst squidconf --squid-conf FILE`. They tell it to siblings, and to no site")
	if !theirs.followsForwardedFor() {
		return
	}
	for _, name := range []string{"log_uses_indirect_client", "adaptation_uses_indirect_client"} {
		matters := name == "log_uses_indirect_client" || slices.ContainsFunc(k.have, k.ownService)
		k.fault(matters && k.have.off(name), k.have.last(name), name+" is off, which gives every client the address of the proxy in front"+cost,
			"Set `"+name+" on`")
	}
}

func (k *checker) access() {
	if rule, barred := k.have.barrier(k.httpSources()); barred {
		k.report(rule.certain, rule.directive,
			"proxy authentication or this http_access rule stops catalyst reading Squid's cache, so it fetches each opened page again",
			"Put the output of `catalyst squidconf --squid-conf FILE` before this line")
	}
	guarded := slices.ContainsFunc(k.have.named("http_access"),
		func(d directive) bool { return d.arg(0) == "deny" && strings.EqualFold(d.arg(1), "to_localhost") })
	k.warn(!guarded && loopback(k.node.HTTP.Host), directive{},
		"any user of the proxy can reach this host's loopback ports; catalyst's refuse them, but others may not",
		"Add `http_access deny to_localhost` before the allow rules, and then run squidconf again")
}

// sockets checks where Squid listens.
func (k *checker) sockets() {
	bound := k.have.last("udp_incoming_address")
	k.fault(bound.arg(0) == k.node.ICP.Host, bound, "udp_incoming_address is catalyst's address, so Squid drops its replies as its own",
		"Remove the line, and use a firewall rule")
	k.warn(bound.arg(0) != k.node.ICP.Host && loopback(bound.arg(0)), bound, "udp_incoming_address also moves Squid's DNS socket to loopback",
		"Remove the line, and use a firewall rule")
	all := k.have.named("http_port")
	// A port that is bound to the exact address takes precedence over one that is bound to all addresses.
	reached := all.where(func(d directive) bool { return listensAt(d, k.squid, true) })
	if len(reached) == 0 {
		reached = all.where(func(d directive) bool { return listensAt(d, k.squid, false) })
	}
	special := func(d directive) bool {
		return slices.ContainsFunc([]string{"intercept", "transparent", "tproxy", "accel", "require-proxy-header"}, d.has)
	}
	if len(all) > 0 && (len(reached) == 0 || special(reached[0])) {
		cure := "Add `http_port " + k.squid.String() + "`, or correct catalyst's setting `squid`"
		if ordinary := all.where(func(d directive) bool { return !special(d) }); len(ordinary) > 0 {
			cure = "Give serve and squidconf --squid " + portAddress(ordinary[0], k.squid.Host)
		} else if len(reached) > 0 {
			cure = "Add an http_port with no mode on another port of loopback, and put its address in catalyst's setting `squid`"
		}
		k.report(true, append(reached, all...)[0],
			"catalyst reads Squid's cache at "+k.squid.String()+", where there is no ordinary http_port", cure)
	}
}

// listensAt reports whether an http_port is on a's port and is bound to a's host (if byName is set) or to all
// addresses (if not).
func listensAt(port directive, a config.Address, byName bool) bool {
	host, number, _ := net.SplitHostPort(portAddress(port, ""))
	ip, _ := netip.ParseAddr(host)
	everywhere := host == "" || ip.IsUnspecified()
	return number == strconv.Itoa(a.Port) && everywhere != byName && (everywhere || sameHost(host, a.Host))
}

// portAddress returns the HOST:PORT of an http_port, with that host if it names none.
func portAddress(port directive, host string) string {
	if strings.Contains(port.arg(0), ":") {
		return port.arg(0)
	}
	return net.JoinHostPort(host, port.arg(0))
}
