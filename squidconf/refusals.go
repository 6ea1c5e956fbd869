package squidconf

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// refusal returns why no lines can be given for these options and this file.
func (w *writer) refusal() error {
	if err := w.conflict(); err != nil {
		return err
	}
	k := w.checker()
	if w.have.accelerator().file == "" { // Its parents are its own site, and no setting would make it fit.
		k.policy()
	}
	k.obstacles(w)
	var faults []string
	for _, f := range k.findings {
		if f.Fault {
			faults = append(faults, fmt.Sprintf("%s: %s.\n  %s.", f.Where, f.Problem, f.Cure))
		}
	}
	if len(faults) > 0 {
		return errors.New("refusing to give lines for this Squid:\n" + strings.Join(faults, "\n"))
	}
	return nil
}

// conflict returns an error for options that do not go together, or not with the file's content filters.
func (w *writer) conflict() error {
	flag, instead := "--https", "Use one catalyst, or --warm in place of --https"
	switch {
	case w.Hints:
		flag, instead = "--hints", "Leave it out"
	case len(w.listed) > 0:
		flag = "--speculate"
	case w.ThroughSquid && !w.HTTPS:
		flag = "--through-squid"
	}
	switch filters := w.have.filters(); {
	case w.nodes[0].ICP.Host != w.nodes[0].HTTP.Host:
		return fmt.Errorf("--http and --icp name the hosts %s and %s, but a cache_peer has one: give both the same", w.nodes[0].HTTP.Host,
			w.nodes[0].ICP.Host)
	case w.Warm && w.HTTPS:
		return errors.New("--https and --warm are two ways to the same end: choose one")
	case w.config.path == "" && (w.adapts() || w.ThroughSquid):
		return errors.New(flag + " must first check squid.conf for content filters: give --squid-conf FILE")
	case len(filters) > 0 && (w.Hints || len(w.listed) > 0 && w.Warm || w.HTTPS && len(w.nodes) > 1):
		if !w.Hints && w.Warm {
			flag, instead = "--speculate with --warm", "Leave out --warm"
		} else if !w.Hints {
			flag += " with --nodes"
		}
		var places []string
		for _, d := range filters {
			places = append(places, d.at()+" has "+split(d.text)[0])
		}
		return fmt.Errorf("refusing %s: it needs catalyst's ICAP service, but %s, which a response given through ICAP would bypass. %s",
			flag, strings.Join(places, " and "), instead)
	default:
		return nil
	}
}

// obstacles reports the lines with which catalyst cannot work in the way that w would join it.
func (k *checker) obstacles(w *writer) {
	if port := w.have.accelerator(); port.file != "" {
		k.report(true, port, "this Squid is a reverse proxy, whose visitors are anyone and whose site is its own",
			"catalyst is for a forward proxy, so do not join it to this one")
	}
	if w.helped {
		for _, o := range w.have.obstaclesToHelper() {
			k.report(true, o.directive, "beside content filters --https cannot work with this "+o.name+", since "+o.why,
				"Change that line, or set warm = true in catalyst's config file and leave out --https")
		}
	}
	for _, e := range w.exclusions() {
		rule := directive{args: slices.Concat([]string{"deny"}, e.terms)}
		everyone := len(e.terms) == 0 || len(w.have.userRanges()) > 0 && w.have.coversUsers(rule)
		name := e.name
		if !isPolicy(name) {
			name = "cache_peer"
		}
		k.fault(everyone, e.directive, "this "+e.name+" treats every user differently from catalyst, so no fetch could be served",
			"Make it apply alike to catalyst's address, which has no login. To accept it instead, give --despite "+name)
	}
}

// accelerator returns the port of a Squid that is only a reverse proxy, or zero.
func (ds directives) accelerator() directive {
	ports := ds.named("http_port", "https_port")
	reverse := ports.where(func(d directive) bool { return d.has("accel") || d.has("vhost") || d.option("defaultsite") != "" })
	forward := ports.where(func(d directive) bool {
		host := d.arg(0)[:max(0, strings.LastIndexByte(d.arg(0), ':'))]
		return !slices.ContainsFunc(reverse, d.is) && !loopback(strings.Trim(host, "[]"))
	})
	if len(reverse) == 0 || len(forward) > 0 {
		return directive{}
	}
	return reverse[0]
}
