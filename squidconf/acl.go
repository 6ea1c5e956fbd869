package squidconf

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// match is what an ACL, or a rule, says of a plain GET that comes from one address and has no login.
type match uint8

const (
	never   match = iota
	bySite        // The result depends on the URL or the time, so the rule is not about catalyst.
	unknown       // The result depends on something about the client that we cannot tell.
	always
	asksLogin
)

func (m match) negated() match {
	switch m {
	case never:
		return always
	case always:
		return never
	default:
		return m
	}
}

func matchIf(holds bool) match {
	if holds {
		return always
	}
	return never
}

// definitions returns the lines of an ACL, whose name Squid takes in any case.
func (ds directives) definitions(name string) directives {
	found := ds.named("acl").where(func(acl directive) bool { return strings.EqualFold(acl.arg(0), name) })
	builtIn := map[string]string{
		"all": "src all", "localhost": "src 127.0.0.1/32 ::1", "connect": "method CONNECT",
		"manager": "url_regex", "to_localhost": "dst", "to_linklocal": "dst",
	}[strings.ToLower(name)]
	if builtIn != "" {
		found = append(found, directive{name: "acl", args: split(name + " " + builtIn)})
	}
	return found
}

// acls returns the definitions of the ACLs that a rule names.
func (ds directives) acls(rule directive) (found directives) {
	for _, name := range rule.args {
		found = append(found, ds.definitions(strings.TrimPrefix(name, "!"))...)
	}
	return found
}

// values returns what follows an ACL's type, without its options.
func (d directive) values() []string {
	return slices.DeleteFunc(slices.Clone(d.from(2)), func(value string) bool { return strings.HasPrefix(value, "-") })
}

// evaluator follows Squid through its ACLs for a request from one address.
type evaluator struct {
	config directives
	from   netip.Addr // from is zero if the host is known only by name.
	known  map[string]match
	// probing says that the request is doctor's probe, which is on no list of sites and from no browser.
	probing bool
}

func (ds directives) evaluate(host string) evaluator {
	from, _ := netip.ParseAddr(host)
	return evaluator{config: ds, from: from, known: map[string]match{}}
}

// rule evaluates a line such as http_access allow a !b.
func (e evaluator) rule(d directive) match { return e.allOf(d.from(1)) }

// allOf evaluates ACLs that must all match. It stops where Squid does, which decides whether a login is asked
// for.
func (e evaluator) allOf(names []string) match {
	result := always
	for _, name := range names {
		switch m := e.name(name); m {
		case never, asksLogin:
			return m
		default:
			result = min(result, m)
		}
	}
	return result
}

func (e evaluator) name(name string) match {
	if rest, negated := strings.CutPrefix(name, "!"); negated {
		return e.name(rest).negated()
	}
	name = strings.ToLower(name)
	if m, done := e.known[name]; done {
		return m
	}
	// This provisional result ends any loop. It stays if the ACL is defined in a file that we were not shown.
	e.known[name] = bySite
	if lines := e.config.definitions(name); len(lines) > 0 {
		e.known[name] = anyOf(lines, e.definition)
	}
	return e.known[name]
}

func anyOf[T any](items []T, evaluate func(T) match) (result match) {
	for _, item := range items {
		result = max(result, evaluate(item))
		if result >= always {
			break
		}
	}
	return result
}

func (e evaluator) definition(acl directive) match {
	values := acl.values()
	lists := func(word string) bool {
		return slices.ContainsFunc(values, func(value string) bool { return strings.EqualFold(value, word) })
	}
	switch kind := strings.ToLower(acl.arg(1)); kind {
	case "src":
		return anyOf(values, e.source)
	case "any-of":
		return anyOf(values, e.name)
	case "all-of":
		return e.allOf(values)
	case "method":
		return matchIf(lists("GET"))
	case "proto":
		return matchIf(lists("HTTP"))
	case "dstdomain", "dst", "dstdom_regex", "url_regex", "ssl::server_name", "browser":
		if !e.probing {
			return bySite
		}
		return matchIf(kind == "dstdomain" && slices.ContainsFunc(values, func(value string) bool { return value != "" && coversProbe(value) }))
	case "proxy_auth", "proxy_auth_regex", "max_user_ip":
		return asksLogin
	case "external", "ext_user", "ext_user_regex":
		if len(e.config.named("auth_param")) > 0 {
			return asksLogin
		}
		return unknown
	case "arp", "eui64", "srcdomain", "srcdom_regex", "src_as", "ident", "ident_regex", "localip", "myip", "localport", "myport", "myportname":
		return unknown
	default:
		return bySite
	}
}

func (e evaluator) source(value string) match {
	r, ok := parseSource(value)
	if value == "all" {
		return always
	} else if !ok || !e.from.IsValid() {
		return unknown
	}
	return matchIf(r.holds(addresses{e.from, e.from}))
}

// addresses is an inclusive range of IP addresses.
type addresses struct{ first, last netip.Addr }

func (r addresses) holds(other addresses) bool {
	return r.first.Compare(other.first) <= 0 && other.last.Compare(r.last) <= 0
}

// parseSource reads a value of a src ACL: an address or a range FIRST-LAST, with an optional prefix length or
// dotted mask.
func parseSource(value string) (r addresses, ok bool) {
	switch value {
	case "all", "0.0.0.0/0", "0/0", "0.0.0.0/0.0.0.0": // Squid takes these to mean both IPv4 and IPv6.
		value = "0.0.0.0-::/0"
	case "ipv4":
		value = "0.0.0.0/0"
	case "ipv6":
		value = "::/0"
	}
	ends, mask, masked := strings.Cut(value, "/")
	from, to, _ := strings.Cut(ends, "-")
	first, badFirst := netip.ParseAddr(from)
	last, badLast := netip.ParseAddr(cmp.Or(to, from))
	length, badMask := strconv.Atoi(mask)
	if dotted, err := netip.ParseAddr(mask); err == nil {
		length, _ = net.IPMask(dotted.AsSlice()).Size()
	} else if badMask != nil && masked {
		return r, false
	} else if !masked {
		length = last.BitLen()
	}
	start, badLength := first.Prefix(length)
	if badFirst != nil || badLast != nil || badLength != nil {
		return r, false
	}
	end := last.AsSlice()
	for bit := length; bit < last.BitLen(); bit++ {
		end[bit/8] |= 0x80 >> (bit % 8)
	}
	last, _ = netip.AddrFromSlice(end)
	return addresses{start.Addr(), last}, true
}
