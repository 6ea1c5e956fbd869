package squidconf

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
	"github.com/catalyst/catalyst/internal/operate/config"
)

// Options describes the catalyst that Squid is to use.
type Options struct {
	HTTP, ICP, Feed, ICAP string   // Each of these is a HOST:PORT of catalyst's.
	Squid, SquidICP       string   // These are Squid's addresses, as catalyst reaches them.
	Nodes                 []string // Nodes lists several catalysts as NAME=HOST:PORT, in place of HTTP, ICP, Feed and ICAP.

	HTTPS   bool // HTTPS serves bumped requests: through the helper if Squid has content filters, and else over ICAP.
	Hints   bool // Hints adds Link fields through ICAP. It implies HTTPS unless Warm is set.
	Warm    bool // Warm says that catalyst fetches https through Squid.
	Proxied bool // Proxied says that catalyst has a parent proxy.

	// ThroughSquid says that catalyst sends every fetch through Squid, which must then guard the addresses as AllowNet
	// and DenyNet say.
	ThroughSquid      bool
	AllowNet, DenyNet []netip.Prefix
	// Despite names the directives that the admin lets direct fetches go around.
	Despite []string
	// Program is the path at which Squid finds catalyst, to run it as a helper. If empty, it is /usr/bin/catalyst.
	Program string

	// Speculate has the rules of --speculate. Any implies HTTPS, unless Warm is set.
	Speculate []string

	SquidVersion string // SquidVersion is a number such as 7.7, or empty if it is not known.

	HarmlessCookies  []string // The admin added these names.
	NoBuiltInCookies bool     // If NoBuiltInCookies is set, only the admin's names are harmless.
}

// plan is the parsed form of Options.
type plan struct {
	Options
	squid, squidICP config.Address
	// All of harmless match a Cookie field with only harmless cookies. It is empty if none is harmless.
	harmless     []string
	harmlessSet  []string          // One of harmlessSet matches a Set-Cookie field with a harmless cookie.
	addressGuard *httpclient.Guard // addressGuard is nil without ThroughSquid.
	listed       []string          // listed holds the domains of Speculate.
	nodes        []config.Node     // A single catalyst is one node without a name.
}

func (o Options) parse() (*plan, error) {
	p := &plan{Options: o}
	var listed pagelinks.Listed
	for _, rule := range o.Speculate {
		if err := listed.Add(rule); err != nil {
			return nil, fmt.Errorf("--speculate %q: %w", rule, err)
		}
	}
	p.listed = listed.Domains()
	p.HTTPS = o.HTTPS || p.addsFields() && !o.Warm
	for _, name := range o.HarmlessCookies {
		if err := cookies.CheckName(name); err != nil {
			return nil, fmt.Errorf("--harmless-cookie %q: %w", name, err)
		}
	}
	harmless := cookies.NewList(!o.NoBuiltInCookies, o.HarmlessCookies)
	p.harmless, p.harmlessSet = harmless.HeaderPatterns(maxPattern), harmless.SetPatterns(maxPattern-len("_sets_harmless"))
	if err := p.parsePolicy(); err != nil {
		return nil, err
	}
	for _, text := range o.Nodes {
		n, err := config.ParseNode(text)
		if err != nil {
			return nil, fmt.Errorf("--nodes %q: %w", text, err)
		}
		p.nodes = append(p.nodes, n)
	}
	type given struct {
		flag, text string
		into       *config.Address
	}
	addresses := []given{{"squid", o.Squid, &p.squid}, {"squid-icp", o.SquidICP, &p.squidICP}}
	if len(p.nodes) == 0 {
		p.nodes = make([]config.Node, 1)
		n := &p.nodes[0]
		addresses = append(addresses, given{"http", o.HTTP, &n.HTTP}, given{"icp", o.ICP, &n.ICP}, given{"feed", o.Feed, &n.Feed},
			given{"icap", o.ICAP, &n.ICAP})
	}
	for _, a := range addresses {
		address, err := config.ParseAddress(a.text)
		if err != nil {
			return nil, fmt.Errorf("--%s %q: %w", a.flag, a.text, err)
		}
		if address.Port == 0 {
			return nil, fmt.Errorf("--%s %s: Squid needs a fixed port", a.flag, a.text)
		}
		if ip, _ := netip.ParseAddr(address.Host); ip.IsUnspecified() {
			if a.into != &p.squid && !loopback(p.squid.Host) {
				return nil, fmt.Errorf("--%s %s: give the address at which Squid reaches this host", a.flag, a.text)
			}
			address.Host = "127.0.0.1"
		}
		*a.into = address
	}
	return p, nil
}

func (p *plan) parsePolicy() (err error) {
	p.Despite = slices.Clone(p.Despite)
	for i, name := range p.Despite {
		if p.Despite[i] = currentName(name); !isPolicy(p.Despite[i]) {
			return fmt.Errorf("--despite %s: that is no directive of a policy; docs/policies.md lists them", name)
		}
	}
	if strings.ContainsAny(p.Program, "'\\\n") {
		return fmt.Errorf("squid.conf cannot hold the path %q: move catalyst to a plainer one", p.Program)
	}
	if p.ThroughSquid {
		p.addressGuard, err = httpclient.NewGuard(p.AllowNet, p.DenyNet)
	}
	return err
}

// adapts reports whether Squid is to ask the ICAP service, or the helper in its place.
func (p *plan) adapts() bool { return p.HTTPS || p.addsFields() }

// addsFields reports whether that service has Squid add fields to responses.
func (p *plan) addsFields() bool { return p.Hints || len(p.listed) > 0 }

func loopback(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback() || host == "localhost"
}

// sources returns the addresses from which catalyst's requests and queries reach Squid.
func (p *plan) sources() []string { return p.sourcesTo(p.squid, p.squidICP) }

func (p *plan) httpSources() []string { return p.sourcesTo(p.squid) }

func (p *plan) sourcesTo(ports ...config.Address) (hosts []string) {
	for _, n := range p.nodes {
		for _, port := range ports {
			if host := p.source(n, port); !slices.Contains(hosts, host) {
				hosts = append(hosts, host)
			}
		}
	}
	return hosts
}

// source returns the address from which a node reaches one of Squid's ports.
func (p *plan) source(n config.Node, port config.Address) string {
	switch {
	case !loopback(n.HTTP.Host) && (!loopback(p.squid.Host) || len(p.Nodes) > 0):
		return n.HTTP.Host
	// A node on loopback is on Squid's host, where a connection's source is the same as its destination.
	case !loopback(port.Host):
		return port.Host
	case strings.Contains(port.Host, ":"):
		return "::1"
	default:
		return "127.0.0.1"
	}
}

// firewall returns the commands that shut Squid's ICP ports to all but catalyst, for nftables and then for iptables.
func (p *plan) firewall(ports []int) []string {
	list := make([]string, len(ports))
	for i, port := range ports {
		list[i] = strconv.Itoa(port)
	}
	remote := slices.DeleteFunc(p.sources(), func(host string) bool { return loopback(host) || host == p.squid.Host })
	return slices.Concat(nftables(list, remote), []string{"or, with iptables:"}, iptables(list, remote))
}

// nftables puts the rules in a table of their own, so that one command removes them.
func nftables(ports, allowed []string) []string {
	commands := []string{"nft add table inet catalyst", "nft add chain inet catalyst input '{ type filter hook input priority -1; }'"}
	for _, host := range allowed {
		family := map[bool]string{false: "ip", true: "ip6"}[strings.Contains(host, ":")]
		commands = append(commands, fmt.Sprintf("nft add rule inet catalyst input %s saddr %s accept", family, host))
	}
	for _, port := range ports {
		commands = append(commands, "nft add rule inet catalyst input iifname != lo udp dport "+port+" drop")
	}
	return commands
}

func iptables(ports, allowed []string) (commands []string) {
	match := "--dport " + ports[0]
	if len(ports) > 1 {
		match = "-m multiport --dports " + strings.Join(ports, ",")
	}
	for _, program := range []string{"iptables", "ip6tables"} {
		otherFamily := func(host string) bool { return (program == "ip6tables") != strings.Contains(host, ":") }
		remote := slices.DeleteFunc(slices.Clone(allowed), otherFamily)
		except := "! -i lo"
		if len(remote) == 1 {
			except += " ! -s " + remote[0]
		}
		commands = append(commands, fmt.Sprintf("%s -I INPUT %s -p udp %s -j DROP", program, except, match))
		if len(remote) > 1 { // iptables cannot negate a list, so insert an ACCEPT above the DROP.
			commands = append(commands, fmt.Sprintf("%s -I INPUT -s %s -p udp %s -j ACCEPT", program, strings.Join(remote, ","), match))
		}
	}
	return commands
}

// icpIsFixed reports whether Squid is known to be 7.5 or later, which cannot be crashed over ICP.
func (p *plan) icpIsFixed() bool {
	var major, minor int
	_, _ = fmt.Sscanf(p.SquidVersion, "%d.%d", &major, &minor) // A missing part stays zero.
	return major > 7 || major == 7 && minor >= 5
}
