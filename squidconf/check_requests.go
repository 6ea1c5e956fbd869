package squidconf

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
)

func (k *checker) routing() {
	for _, rule := range k.have.named("always_direct") {
		everything := k.coversUsers(rule)
		if rule.arg(0) == "deny" && everything {
			break
		}
		if rule.arg(0) == "allow" {
			k.fault(everything, rule, "always_direct skips catalyst, wherever a request goes", "Limit it to the destinations that need it")
			k.warn(!everything, rule, "always_direct skips catalyst for the requests that it matches", "None is needed, but --deny would save prefetching them")
		}
	}
	for _, rule := range k.have.named("cache") {
		if rule.arg(0) == "allow" {
			break
		}
		k.fault(k.coversUsers(rule), rule, "Squid asks no sibling about what `cache deny` matches", "To keep Squid from storing, use `store_miss deny` instead")
	}
	parents := k.have.named("cache_peer").where(func(d directive) bool { return d.arg(1) == "parent" && !d.has("originserver") })
	for _, rule := range k.have.named("never_direct").where(func(d directive) bool { return d.arg(0) == "allow" }) {
		if len(parents) == 0 {
			k.report(k.coversUsers(rule), rule, "never_direct leaves no way out after a miss in catalyst, since there is no parent", "Remove it, or add a parent")
		} else {
			k.warn(!k.Proxied, rule, "never_direct does not bind catalyst, which fetches directly",
				"Give serve --parent-proxy http://"+net.JoinHostPort(parents[0].arg(0), parents[0].arg(2)))
		}
	}
}

// coversUsers reports whether a rule holds for plain HTTP wherever it goes.
func (k *checker) coversUsers(rule directive) bool {
	return !strings.Contains(rule.text, "!") && !rule.has("CONNECT") && !rule.has("manager") && !rule.has("to_localhost") &&
		!slices.ContainsFunc(k.have.acls(rule), func(acl directive) bool {
			return acl.arg(1) != "src" && (acl.arg(1) != "proto" || !acl.has("HTTP") && !acl.has("http"))
		})
}

func (k *checker) client() {
	const cure = "Set `forwarded_for on` or `truncate`"
	const cost = ", so it gets no page that is served once, and none that needs a proof"
	d := k.have.last("forwarded_for")
	k.fault(d.arg(0) == "off" || d.arg(0) == "delete", d, "forwarded_for "+d.arg(0)+" hides the client from catalyst"+cost, cure)
	k.fault(d.arg(0) == "transparent", d, "forwarded_for transparent lets a client pose as another, and take the pages fetched for it", cure)
	for _, rule := range k.have.named("request_header_access") {
		if strings.EqualFold(rule.arg(0), "X-Forwarded-For") || strings.EqualFold(rule.arg(0), "All") {
			k.fault(rule.arg(1) == "deny" && rule.has("all"), rule, "X-Forwarded-For is removed, which hides the client from catalyst"+cost, "Allow that header")
			break
		}
	}
}

// sameClient checks that the feed and the ports name each client alike, and no two the same.
func (k *checker) sameClient() {
	const cost = ", so catalyst cannot tell clients apart"
	mask := k.have.last("client_netmask")
	k.fault(mask.arg(0) != "" && !slices.Contains([]string{"255.255.255.255", "no_addr", "full"}, mask.arg(0)), mask,
		"client_netmask hides part of each address from the feed"+cost, "Remove it, and mask addresses when you rotate your own log")
	if !k.have.followsForwardedFor() {
		return
	}
	for _, name := range []string{"log_uses_indirect_client", "adaptation_uses_indirect_client"} {
		d := k.have.last(name)
		matters := name == "log_uses_indirect_client" || slices.ContainsFunc(k.have, k.ownService)
		k.fault(matters && d.arg(0) != "" && !k.have.on(name), d, name+" is off, which gives every client the address of the proxy in front"+cost, "Set `"+name+" on`")
	}
	told := slices.ContainsFunc(k.have.named("request_header_add"), func(d directive) bool {
		return strings.EqualFold(d.arg(0), "X-Forwarded-For") && strings.Contains(d.text, "%>a")
	})
	k.fault(!told, k.have.last("follow_x_forwarded_for"), "under follow_x_forwarded_for the sibling port sees only the proxy in front"+cost,
		"Replace catalyst's lines with the output of `catalyst squidconf --squid-conf FILE`")
}

func (k *checker) access() {
	if rule, barred := k.have.barrier(k.sources()); barred {
		// Only a login is sure to stop it: we cannot evaluate every ACL.
		k.report(k.have.needsLogin(rule), rule, "proxy authentication or this http_access rule stops catalyst reading Squid's cache, so it fetches each opened page again",
			"Put the output of `catalyst squidconf --squid-conf FILE` before this line")
	}
	guarded := slices.ContainsFunc(k.have.named("http_access"), func(d directive) bool { return d.arg(0) == "deny" && d.has("to_localhost") })
	k.warn(!guarded && loopback(k.node.HTTP.Host), directive{}, "any user of the proxy can reach this host's loopback ports; catalyst's refuse them, but others may not",
		"Add `http_access deny to_localhost` before the allow rules")
}

// sockets checks where Squid listens.
func (k *checker) sockets() {
	bound := k.have.last("udp_incoming_address")
	k.fault(bound.arg(0) == k.node.ICP.Host, bound, "udp_incoming_address is catalyst's address, so Squid drops its replies as its own", "Remove the line, and use a firewall rule")
	k.warn(bound.arg(0) != k.node.ICP.Host && loopback(bound.arg(0)), bound, "udp_incoming_address also moves Squid's DNS socket to loopback", "Remove the line, and use a firewall rule")
	all := k.have.named("http_port")
	usable := all.where(func(d directive) bool {
		return (d.arg(0) == strconv.Itoa(k.squid.Port) || endsInPort(d.arg(0), k.squid)) && !d.has("intercept") && !d.has("transparent") && !d.has("tproxy") && !d.has("accel")
	})
	if len(all) > 0 && len(usable) == 0 {
		k.report(true, all[0], fmt.Sprintf("catalyst reads Squid's cache on port %d, which is no ordinary http_port", k.squid.Port),
			"Give serve the right --squid, or add `http_port "+k.squid.String()+"`")
	}
}
