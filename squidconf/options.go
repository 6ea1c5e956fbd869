package squidconf

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/catalyst/catalyst/internal/config"
)

// Options describes the catalyst that Squid is to use.
type Options struct {
	HTTP, ICP, Feed, ICAP string // catalyst's HOST:PORT for each
	Squid, SquidICP       string // Squid's, as catalyst reaches them

	HTTPS   bool // serve bumped requests through ICAP
	Warm    bool // catalyst fetches https through Squid
	Proxied bool // catalyst has a parent proxy
}

// plan is Options, parsed.
type plan struct {
	Options
	http, icp, feed, icap, squid, squidICP config.Address
}

func (o Options) parse() (*plan, error) {
	p := &plan{Options: o}
	for _, a := range []struct {
		flag, text string
		into       *config.Address
	}{
		{"squid", o.Squid, &p.squid}, {"squid-icp", o.SquidICP, &p.squidICP},
		{"http", o.HTTP, &p.http}, {"icp", o.ICP, &p.icp}, {"feed", o.Feed, &p.feed}, {"icap", o.ICAP, &p.icap},
	} {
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

func loopback(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return ip.IsLoopback()
}

// source is the address from which catalyst's requests reach Squid.
func (p *plan) source() string {
	switch {
	case !loopback(p.squid.Host):
		return p.http.Host
	case strings.Contains(p.squid.Host, ":"):
		return "::1"
	default:
		return "127.0.0.1"
	}
}

// firewall returns the commands that shut Squid's ICP ports to all but catalyst.
func (p *plan) firewall(ports []int) (commands []string) {
	list := make([]string, len(ports))
	for i, port := range ports {
		list[i] = strconv.Itoa(port)
	}
	match := "--dport " + list[0]
	if len(ports) > 1 {
		match = "-m multiport --dports " + strings.Join(list, ",")
	}
	for _, program := range []string{"iptables", "ip6tables"} {
		except := "! -i lo"
		if source := p.source(); !loopback(source) && (program == "ip6tables") == strings.Contains(source, ":") {
			except += " ! -s " + source
		}
		commands = append(commands, fmt.Sprintf("%s -I INPUT %s -p udp %s -j DROP", program, except, match))
	}
	return commands
}
