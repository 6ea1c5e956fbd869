package e2e

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

// campus is two Squids and three catalysts. Each is the half of a pair that is started.
type campus struct {
	squids []*pair
	nodes  map[string]*pair
	names  []string
}

func newCampus(t *testing.T, names []string, https bool, settings ...string) *campus {
	c := &campus{names: names, nodes: map[string]*pair{}}
	var list, squids, icps []string
	for i, name := range names {
		// Each node gets a host of its own, on which four ports in a row are free.
		list = append(list, fmt.Sprintf("%s=127.%d.%d.%d:4150", name, 2+rand.IntN(250), rand.IntN(250), 1+i))
	}
	share := func(p *pair) *pair {
		p.settings["nodes"], p.settings["allow-net"] = strings.Join(list, ","), "127.0.0.0/8,::1"
		for _, name := range []string{"http", "icp", "feed", "icap"} {
			delete(p.settings, name)
		}
		return p
	}
	for i := range 2 {
		p := share(newPair(t))
		p.squid.HTTP = strings.Replace(p.squid.HTTP, "127.0.0.1", fmt.Sprint("127.0.0.", 1+i), 1)
		p.settings["squid"], p.port = p.squid.HTTP,
			"http_port "+p.squid.HTTP+"\nacl here dstdomain -n "+strings.Join(series("127.0.1.%d", 30), " ")+"\n"
		c.squids = append(c.squids, p)
		if https {
			p.ca = c.squids[0].ca
			p.write("ca.pem", p.ca.PEM)
			p.bump("peek step1").site = c.squids[0].site
		}
		squids, icps = append(squids, p.squid.HTTP), append(icps, p.squid.ICP)
	}
	for _, name := range names {
		n := share(newPair(t, append(settings, "node", name, "squid", strings.Join(squids, ","), "squid-icp", strings.Join(icps, ","))...))
		n.settings["ca-file"], c.nodes[name] = c.squids[0].settings["ca-file"], n
		n.serve()
	}
	for i, p := range c.squids {
		lines, err := p.squidconf()
		require.NoError(t, err, lines)
		p.write("sound.conf", p.conf(lines))
		for _, n := range c.nodes {
			if feed := n.status().Addresses.Feed; i > 0 {
				lines = strings.Replace(lines, feed, relay(t, feed), 1)
			}
		}
		require.NoError(t, p.squid.Start(t.Context(), p.conf(lines)))
	}
	for _, n := range c.nodes {
		n.await("both feeds", func(r *admin.Status) bool { return r.Feed.Connected == 2 && r.Feed.Lines > 0 })
	}
	return c
}

// relay makes the second Squid's feed come from that Squid's address, as it would from a host of its own.
func relay(t *testing.T, to string) string {
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		if in, err := l.Accept(); err == nil {
			defer in.Close()
			if out, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IP{127, 0, 0, 2}}}).DialContext(t.Context(), "tcp", to); err == nil {
				defer out.Close()
				_, _ = io.Copy(out, in)
			}
		}
	}()
	return l.Addr().String()
}

// open waits until every running node has done all that the request causes.
func (c *campus) open(squid int, url string) reply {
	before := map[*pair]int64{}
	for _, n := range c.nodes {
		if n.process != nil {
			before[n] = n.status().Traffic.Views
		}
	}
	r := c.squids[squid].user(9).get(url)
	for n, views := range before {
		n.await("news of "+url, func(r *admin.Status) bool { return r.Traffic.Views > views && r.Pending == 0 })
	}
	return r
}

func (c *campus) owner(site string) string {
	return c.names[slices.IndexFunc(c.names, func(name string) bool { return engine.Mesh{Self: name, Names: c.names}.Owns(site) })]
}

func TestTwoSquidsShareThreeNodesAndSurviveTheLossOfOne(t *testing.T) {
	t.Parallel()
	c := newCampus(t, []string{"a", "b", "c"}, false, "scope", "any")
	sites := map[string]*site{} // There is one site for each node.
	for n := 1; len(sites) < 3; n++ {
		if host := fmt.Sprint("127.0.1.", n); sites[c.owner(host)] == nil {
			sites[c.owner(host)] = newSiteAt(t, host)
		}
	}
	for name, s := range sites {
		for squid := range 2 {
			next := fmt.Sprint("/next", squid, ".htm")
			page := s.page(fmt.Sprint("/", squid), links(next, "/both.htm", sites["a"].URL+"/both.htm"), fresh)
			c.open(squid, page)
			assert.True(t, c.open(1-squid, s.URL+next).hit())
			assert.Equal(t, 1, s.count(next))
		}
		assert.ElementsMatch(t, []string{"/next0.htm", "/next1.htm", "/both.htm"}, s.prefetched(), "each page is read from the Squid that has it")
		r := c.nodes[name].status()
		assert.Equal(t, []int64{3, 4, 2}, []int64{int64(r.Store.Objects), r.Gain.Requests, r.Gain.Hits}, name)
	}
	for _, p := range c.squids {
		c.nodes["b"].settings["squid"], c.nodes["b"].settings["squid-icp"] = p.squid.HTTP, p.squid.ICP
		out, _ := c.nodes["b"].run("doctor", "--squid-conf", filepath.Join(p.squid.Dir, "sound.conf"))
		assert.NotContains(t, out, "FAULT")
	}

	c.nodes["b"].stop(syscall.SIGKILL)
	for name, s := range sites {
		c.open(0, s.page("/later", links("/last.htm"), fresh))
		r := c.open(1, s.URL+"/last.htm")
		assert.Equal(t, "<p>/last.htm", r.body)
		assert.Equal(t, name != "b", r.hit(), name)
		assert.Equal(t, 1, s.count("/last.htm"))
	}
}

func TestAnICAPChainFindsTheOwnerWhoeverIsDown(t *testing.T) {
	t.Parallel()
	names := []string{"a", "b", "c"}
	owner := (&campus{names: names}).owner("localhost")
	names = append(slices.DeleteFunc(names, func(name string) bool { return name == owner }), owner)
	c := newCampus(t, names, true)
	s := c.squids[0].site
	c.open(0, s.page("/", links(series("/%d.htm", 5)...), fresh))
	assert.True(t, c.open(0, s.URL+"/1.htm").hit())
	assert.True(t, c.open(1, s.URL+"/2.htm").hit())

	more, stop := c.squids[1].crowd(s.page("/busy.txt", "x", fresh, "Content-Type: text/plain"))
	for i, name := range names {
		more()
		c.nodes[name].stop(syscall.SIGKILL)
		testenv.Await(t, "Squid to give up on "+name, func() bool { return strings.Count(c.squids[1].squid.Diary(), "service is suspended") > i })
		path := fmt.Sprint("/", 3+i, ".htm")
		assert.Equal(t, "<p>"+path, c.squids[1].user(9).send(s.URL+path).body)
		assert.Equal(t, name != owner, s.count(path) == 1, "a hit, unless its owner is down")
	}
	more()
	stop()
}
