package squidconf

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/catalyst/catalyst/internal/operate/config"
)

// Finding is something wrong, or worth knowing.
type Finding struct {
	Fault         bool   // Fault is false for a warning.
	Where         string // Where is a file, with a line number if there is one.
	Problem, Cure string
}

// Check returns what keeps a configuration from working with catalyst, or from being safe. It detects whether
// ICAP or the helper is set up, and ignores o.HTTPS.
func Check(o Options, c *Config) ([]Finding, error) {
	p, err := o.parse()
	if err != nil {
		return nil, err
	}
	k := &checker{plan: p, config: c}
	for _, k.node = range p.nodes {
		k.have = c.all().where(func(d directive) bool {
			return !slices.ContainsFunc(p.nodes, func(other config.Node) bool { return other != k.node && d.leadsTo(other) })
		})
		for _, check := range []func(){k.peer, k.queries, k.icpPort, k.sockets, k.routing, k.client, k.access, k.log, k.https, k.speculation} {
			check()
		}
	}
	k.node, k.have = p.nodes[0], c.all()
	k.policy()
	k.generated()
	return k.findings, nil
}

// Joined reports whether any line of c is catalyst's, or leads to it.
func (c *Config) Joined(o Options) bool {
	p, err := o.parse()
	return err != nil || slices.ContainsFunc(c.all(), func(d directive) bool {
		return d.own || strings.HasPrefix(d.option("name"), "catalyst") || slices.ContainsFunc(p.nodes, d.leadsTo)
	})
}

// leadsTo reports whether d has Squid connect to a node.
func (d directive) leadsTo(n config.Node) bool {
	return d.name == "cache_peer" && d.arg(0) == n.HTTP.Host && d.arg(2) == strconv.Itoa(n.HTTP.Port) ||
		d.has("tcp://"+n.Feed.String()) || strings.Contains(d.text, "icap://"+n.ICAP.String()+"/")
}

const regenerate = "Add the output of `catalyst squidconf`, given the flags that serve has"

type checker struct {
	*plan
	node     config.Node // node is the one whose lines are being checked.
	config   *Config
	have     directives
	findings []Finding
}

// report adds a finding about d, or about the whole file if d is zero.
func (k *checker) report(fault bool, d directive, problem, cure string) {
	where := k.config.path
	if d.file != "" {
		where = d.at()
	}
	if f := (Finding{fault, where, problem, cure}); !slices.Contains(k.findings, f) {
		k.findings = append(k.findings, f)
	}
}

func (k *checker) fault(when bool, d directive, problem, cure string) {
	if when {
		k.report(true, d, problem, cure)
	}
}

func (k *checker) warn(when bool, d directive, problem, cure string) {
	if when {
		k.report(false, d, problem, cure)
	}
}

func (k *checker) ownPeer(d directive) bool {
	return d.own || strings.HasPrefix(d.option("name"), "catalyst") && d.arg(1) == "sibling" &&
		len(k.have.named("cache_peer")) == 1 || k.peerAt(d)
}

func (k *checker) peerAt(d directive) bool {
	return sameHost(d.arg(0), k.node.HTTP.Host) && (d.arg(2) == strconv.Itoa(k.node.HTTP.Port) || d.arg(3) == strconv.Itoa(k.node.ICP.Port))
}

// sameHost reports whether a and b may be the same host. It assumes so if either is a name, since only doctor's
// probe can tell.
func sameHost(a, b string) bool {
	x, isName := netip.ParseAddr(strings.Trim(a, "[]"))
	y, isOtherName := netip.ParseAddr(b)
	return isName != nil || isOtherName != nil || x == y
}

func (k *checker) peer() {
	peers := k.have.named("cache_peer").where(func(d directive) bool {
		return k.ownPeer(d) && !strings.HasSuffix(d.option("name"), "_copies") // That one is the helper's.
	})
	if len(peers) == 0 {
		k.report(true, directive{}, fmt.Sprintf("no cache_peer names catalyst at %s, ports %d and %d", k.node.HTTP.Host, k.node.HTTP.Port,
			k.node.ICP.Port), regenerate)
		return
	}
	if exact := peers.where(k.peerAt); len(exact) > 0 {
		peers = exact
	}
	d := peers[0]
	k.fault(len(peers) > 1 && peers[1].option("name") == d.option("name"), peers[len(peers)-1],
		"catalyst's lines are here twice, so Squid will not start", "Remove one block")
	k.fault(!sameHost(d.arg(0), k.node.HTTP.Host), d, "cache_peer has the host "+d.arg(0)+", but catalyst listens on "+k.node.HTTP.Host,
		"Correct the host")
	k.fault(d.arg(1) != "sibling", d, "cache_peer is a "+d.arg(1)+", but catalyst forwards nothing", "Make it a sibling")
	k.fault(d.arg(2) != strconv.Itoa(k.node.HTTP.Port), d, "cache_peer has the wrong HTTP port "+d.arg(2)+", so every HIT is lost",
		fmt.Sprint("Change it to ", k.node.HTTP.Port))
	k.fault(d.arg(3) != strconv.Itoa(k.node.ICP.Port), d, "cache_peer has the wrong ICP port "+d.arg(3)+", so no query arrives",
		fmt.Sprint("Change it to ", k.node.ICP.Port))
	k.fault(d.has("no-query") || d.has("htcp"), d, "cache_peer has no-query or htcp, so no ICP query is sent", "Remove that option")
	k.fault(!d.has("proxy-only"), d, "cache_peer lacks proxy-only, so Squid keeps hits and can give one client's page to another",
		"Add proxy-only")
	k.fault(!d.has("no-digest") || !d.has("no-netdb-exchange"), d,
		"Squid will ask catalyst for a digest or a network database, which it has not", "Add no-digest no-netdb-exchange")
	rules := k.have.named("cache_peer_access").where(func(rule directive) bool { return rule.arg(0) == d.peerName() })
	k.warn(d.option("connect-timeout") == "1", d,
		"connect-timeout=1 can end at once on a busy host, and Squid then takes catalyst for dead", "Change it to 2")
	k.warn(!slices.ContainsFunc(rules, k.deniesBodies), d,
		"a GET with a body can be sent to catalyst, and its user then gets a 504", regenerate)
	for _, rule := range rules {
		if rule.arg(1) == "allow" {
			break
		}
		k.fault(strings.EqualFold(rule.arg(2), "all") && len(rule.args) == 3, rule, "cache_peer_access denies every request to catalyst",
			"Allow plain HTTP before it")
	}
}

func (k *checker) deniesBodies(rule directive) bool {
	acls := k.have.acls(rule)
	for _, acl := range acls {
		acls = append(acls, k.have.acls(directive{args: acl.values()})...)
	}
	return rule.arg(1) == "deny" && slices.ContainsFunc(acls,
		func(acl directive) bool { return strings.EqualFold(acl.arg(2), "Content-Length") })
}

func (k *checker) queries() {
	for _, name := range []string{"minimum_direct_rtt", "minimum_direct_hops"} {
		d := k.have.last(name)
		k.fault(d.arg(0) != "0", d, name+" is not 0, so Squid asks catalyst once for each host and then stops",
			"Set `"+name+" 0`, after any other such line")
	}
	fixed := k.have.last("icp_query_timeout")
	least := k.have.last("minimum_icp_query_timeout")
	cure := fmt.Sprintf("Set `icp_query_timeout %d`", queryWait)
	k.fault(cmp.Or(fixed.number(), least.number()) < 20, fixed,
		"without an icp_query_timeout of 20 ms or more, Squid often gives up before a hit", cure)
	if fixed.number() > 2*queryWait {
		k.report(len(k.have.icpPeers()) <= 1, fixed, "icp_query_timeout makes every miss wait "+fixed.arg(0)+" ms while catalyst is frozen", cure)
	}
}

func (k *checker) icpPort() {
	ports := k.config.icpPorts()
	d := k.config.processes[1].last("icp_port")
	if slices.Contains(ports, 0) {
		k.report(true, d, "Squid has no icp_port, and sends no query without one", fmt.Sprintf("Set `icp_port %d`", k.squidICP.Port))
		return
	}
	distinct := slices.Compact(slices.Sorted(slices.Values(ports)))
	k.fault(len(distinct) < len(ports), d, "the workers share one icp_port, so they get each other's replies and time out",
		"Give each its own, as `catalyst squidconf --squid-conf FILE` does")
	k.warn(!slices.Contains(ports, k.squidICP.Port), d, fmt.Sprintf("icp_port is %d, but catalyst asks on %d", ports[0], k.squidICP.Port),
		"Give serve --squid-icp "+config.Address{Host: k.squidICP.Host, Port: ports[0]}.String())
	for _, rule := range k.have.named("icp_access") {
		if k.have.evaluate(k.source(k.node, k.squidICP)).rule(rule) == always {
			shared := k.have.sharesStore()
			k.warn(rule.arg(0) == "allow" && shared, rule,
				"with workers or a rock store, Squid logs a bug for many of catalyst's ICP queries", regenerate)
			k.warn(rule.arg(0) == "deny" && !shared, rule, "icp_access refuses catalyst's queries, so it asks over HTTP, which costs more",
				"Move catalyst's lines above this one")
			break
		}
	}
	bound := k.have.last("udp_incoming_address")
	rules := "firewall it:\n" + strings.Join(k.firewall(distinct), "\n")
	if open := k.have.named("icp_access").where(func(d directive) bool {
		return d.arg(0) == "allow" &&
			k.have.evaluate("").rule(d) == always
	}); len(open) > 0 {
		k.report(true, open[0], "icp_access exposes the ICP port, and what Squid holds, to anyone",
			"Allow only catalyst and your peers, and "+rules)
	} else {
		k.warn(!loopback(bound.arg(0)) && !k.icpIsFixed(), d,
			"the ICP port is exposed on every interface, and Squid before 7.5 can be crashed through it", "Unless you have already, "+rules)
	}
}
