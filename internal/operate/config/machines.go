package config

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/engine"
)

// Squid is where one Squid listens.
type Squid struct{ HTTP, ICP Address }

func (s *Settings) pairSquids() error {
	if len(s.squids) == 0 || len(s.squidICPs) != 1 && len(s.squidICPs) != len(s.squids) {
		return fmt.Errorf("--squid has %d addresses and --squid-icp %d: give each Squid one of both", len(s.squids), len(s.squidICPs))
	}
	for i, http := range s.squids {
		icp := Address{http.Host, s.squidICPs[0].Port}
		if len(s.squidICPs) == len(s.squids) {
			icp = s.squidICPs[i]
		}
		if slices.ContainsFunc(s.Squids, func(other Squid) bool { return other.HTTP.Host == http.Host }) {
			return fmt.Errorf("--squid names %s twice, but a Squid is known by the address of its feed: give one for each host", http.Host)
		}
		s.Squids = append(s.Squids, Squid{http, icp})
	}
	return nil
}

// Node is one of several catalysts.
type Node struct {
	Name                  string
	HTTP, ICP, Feed, ICAP Address
}

// String formats n as ParseNode reads it.
func (n Node) String() string { return n.Name + "=" + n.HTTP.String() }

// ParseNode reads NAME=HOST:PORT, whose port may be left out.
func ParseNode(text string) (Node, error) {
	name, where, _ := strings.Cut(text, "=")
	a, err := ParseAddress(where)
	if err != nil {
		a, err = ParseAddress(net.JoinHostPort(strings.Trim(where, "[]"), "3150"))
	}
	ip, _ := netip.ParseAddr(a.Host)
	if err != nil || ip.IsUnspecified() || a.Port == 0 || a.Port > math.MaxUint16-3 {
		return Node{}, errors.New("use NAME=HOST or NAME=HOST:PORT, such as east=192.0.2.5")
	}
	name, err = parseNodeName(name)
	return Node{name, a, Address{a.Host, a.Port + 1}, Address{a.Host, a.Port + 2}, Address{a.Host, a.Port + 3}}, err
}

// parseNodeName allows only what can be part of a name in squid.conf.
func parseNodeName(text string) (string, error) {
	if !regexp.MustCompile(`^[a-zA-Z0-9][a-zA-Z0-9-]{0,23}$`).MatchString(text) {
		return "", errors.New("use a name of up to 24 letters, digits and hyphens")
	}
	return strings.ToLower(text), nil
}

// joinNodes checks --nodes, and takes from it any of this node's addresses that were not given.
func (s *Settings) joinNodes() error {
	for i, n := range s.Nodes {
		for _, other := range s.Nodes[:i] {
			if apart := n.HTTP.Port - other.HTTP.Port; n.Name == other.Name || n.HTTP.Host == other.HTTP.Host && max(apart, -apart) < 4 {
				return fmt.Errorf("--nodes has %s and %s: give each its own name and four ports of its own", other, n)
			}
		}
	}
	if s.Node == "" {
		return nil
	}
	i := slices.IndexFunc(s.Nodes, func(n Node) bool { return n.Name == s.Node })
	if i < 0 {
		return fmt.Errorf("--node %s is not in --nodes: list every node there, as NAME=HOST", s.Node)
	}
	take := func(name string, field *Address, a Address) {
		if _, ok := s.given[name]; !ok {
			*field = a
		}
	}
	n := s.Nodes[i]
	take("http", &s.HTTP, n.HTTP)
	take("icp", &s.ICP, n.ICP)
	take("feed", &s.Feed, n.Feed)
	take("icap", &s.ICAP, n.ICAP)
	return nil
}

// Mesh returns this node's view of the others.
func (s *Settings) Mesh() engine.Mesh {
	m := engine.Mesh{Self: s.Node}
	for _, n := range s.Nodes {
		m.Names = append(m.Names, n.Name)
	}
	return m
}
