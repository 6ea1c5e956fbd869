package squidconf

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Config is a configuration as Squid would read it.
type Config struct {
	path      string
	processes []directives // The index is Squid's process number.
}

type directive struct {
	name, text, file string
	args             []string
	line             int
	own              bool // own marks a line that Lines wrote.
}

func (d directive) at() string { return fmt.Sprintf("%s:%d", d.file, d.line) }

// is reports whether two directives are the same line.
func (d directive) is(other directive) bool { return d.file == other.file && d.line == other.line }

func (d directive) arg(i int) string {
	if i < len(d.args) {
		return d.args[i]
	}
	return ""
}

func (d directive) number() int {
	n, _ := strconv.Atoi(d.arg(0))
	return n
}

func (d directive) has(word string) bool { return slices.Contains(d.args, word) }

func (d directive) option(name string) string {
	for _, arg := range d.args {
		if value, ok := strings.CutPrefix(arg, name+"="); ok {
			return value
		}
	}
	return ""
}

type directives []directive

func (ds directives) where(keep func(directive) bool) directives {
	return slices.DeleteFunc(slices.Clone(ds), func(d directive) bool { return !keep(d) })
}

func (ds directives) named(names ...string) (found directives) {
	for _, d := range ds {
		if slices.Contains(names, d.name) {
			found = append(found, d)
		}
	}
	return found
}

// last returns the directive that is in force, for those that hold one value.
func (ds directives) last(name string) directive {
	found := ds.named(name)
	if len(found) == 0 {
		return directive{}
	}
	return found[len(found)-1]
}

func (ds directives) on(name string) bool {
	d := ds.last(name)
	return d.arg(0) == "on" || d.arg(0) == "enable"
}

func (ds directives) off(name string) bool {
	d := ds.last(name)
	return d.arg(0) == "off" || d.arg(0) == "disable"
}

func (c *Config) workers() int {
	if len(c.processes) == 0 {
		return 1
	}
	d := c.processes[0].last("workers")
	return min(max(d.number(), 1), maxWorkers)
}

// all returns each line that any process reads, those of the first worker first.
func (c *Config) all() (all directives) {
	seen := map[string]bool{}
	for i := range c.processes {
		for _, d := range c.processes[(i+1)%len(c.processes)] {
			if i == 0 || !seen[d.at()] {
				seen[d.at()], all = true, append(all, d)
			}
		}
	}
	return all
}

// without returns c without some lines.
func (c *Config) without(drop func(directive) bool) *Config {
	without := &Config{path: c.path}
	for _, ds := range c.processes {
		without.processes = append(without.processes, ds.where(func(d directive) bool { return !drop(d) }))
	}
	return without
}

// icpPorts returns the icp_port of each worker, or zero for none.
func (c *Config) icpPorts() (ports []int) {
	for _, ds := range c.processes[1:] {
		d := ds.last("icp_port")
		ports = append(ports, max(d.number(), 0))
	}
	return ports
}

func (d directive) peerName() string { return cmp.Or(d.option("name"), d.arg(0)) }

// parents returns the peers to which Squid may send a miss.
func (ds directives) parents() directives {
	return ds.named("cache_peer").where(func(d directive) bool {
		rules := ds.list("cache_peer_access " + d.peerName())
		return d.arg(1) == "parent" && (len(rules) == 0 || !slices.Equal(rules[0].args, []string{"deny", "all"}))
	})
}

// sharesStore reports whether several of Squid's processes share a cache.
func (ds directives) sharesStore() bool {
	return ds.last("workers").number() > 1 || slices.ContainsFunc(ds.named("cache_dir"), func(d directive) bool { return d.arg(0) == "rock" })
}

// icpPeers returns the peers that Squid queries.
func (ds directives) icpPeers() directives {
	return ds.named("cache_peer").where(func(d directive) bool { return d.arg(3) != "0" && !d.has("no-query") })
}

func (ds directives) bumps() bool {
	return len(ds.named("ssl_bump").where(func(d directive) bool {
		return slices.Contains([]string{"bump", "stare", "server-first", "client-first", "allow"}, d.arg(0))
	})) > 0
}

// followsForwardedFor reports whether Squid believes a proxy in front of it about who the client is.
func (ds directives) followsForwardedFor() bool {
	return slices.ContainsFunc(ds.named("follow_x_forwarded_for"), func(d directive) bool { return d.arg(0) == "allow" })
}

// hidesClient returns a line because of which the last entry of X-Forwarded-For may not be the client, if there is one.
func (ds directives) hidesClient() (directive, bool) {
	if d := ds.last("forwarded_for"); slices.Contains([]string{"off", "delete", "transparent"}, d.arg(0)) {
		return d, true
	}
	for _, name := range []string{"X-Forwarded-For", "All"} {
		if rules := ds.list("request_header_access " + name); len(rules) > 0 {
			if !slices.Equal(rules[0].args, []string{"allow", "all"}) {
				return rules[0], true
			}
			break
		}
	}
	return ds.last("follow_x_forwarded_for"), ds.followsForwardedFor()
}

// logsICP reports whether Squid logs the queries that come to an ICP or HTCP port.
func (ds directives) logsICP() bool {
	return ds.last("icp_port").number()+ds.last("htcp_port").number() > 0 &&
		(ds.on("log_icp_queries") || len(ds.named("log_icp_queries")) == 0)
}
