package squidconf

import (
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// barrier is the http_access rule that stops catalyst's requests.
type barrier struct {
	directive
	certain bool // certain is false if some ACL could not be evaluated.
}

// barrier returns the earliest rule that stops requests from any of hosts, if one does.
func (ds directives) barrier(hosts []string) (barrier, bool) {
	rules := ds.named("http_access")
	if len(rules) == 0 { // The rules may be in another file. Doctor's probe will tell.
		return barrier{}, false
	}
	var clients []evaluator
	for _, host := range hosts {
		clients = append(clients, ds.evaluate(host))
	}
	certain := true
	for _, rule := range rules {
		// Lines gives catalyst a rule that tests its Via.
		ours := slices.ContainsFunc(ds.acls(rule), func(acl directive) bool { return acl.has(ownPattern) })
		allows := rule.arg(0) == "allow"
		for _, client := range clients {
			if m := client.rule(rule); m == asksLogin || !allows && m >= unknown {
				return barrier{rule, certain && m != unknown}, true
			} else if allows && m != never {
				certain = false
			}
		}
		clients = slices.DeleteFunc(clients, func(client evaluator) bool {
			return allows && (client.rule(rule) == always || ours && client.rule(rule) != never)
		})
		if len(clients) == 0 {
			return barrier{}, false
		}
	}
	last := rules[len(rules)-1]
	return barrier{directive: last}, last.arg(0) == "allow" // If no rule matches, Squid does the opposite of the last.
}

// probeBarrier returns the earliest rule that stops doctor's probe, if one does. That may be one which denies all but
// some sites or browsers.
func (ds directives) probeBarrier(hosts []string) (directive, bool) {
	general, barred := ds.barrier(hosts)
	probe := ds.evaluate(hosts[0])
	probe.probing = true
	for _, rule := range ds.named("http_access") {
		if m := probe.rule(rule); rule.is(general.directive) || m == always && rule.arg(0) == "allow" {
			break
		} else if m == always {
			return rule, true
		}
	}
	return general.directive, barred
}

// coversProbe reports whether a value of a dstdomain ACL matches the host of doctor's probe.
func coversProbe(domain string) bool {
	host := "." + accesslog.ProbeHost
	return domain == accesslog.ProbeHost || strings.HasPrefix(domain, ".") && strings.HasSuffix(host, domain)
}

// coversUsers reports whether a rule matches every user's plain HTTP requests, whatever their destination.
func (ds directives) coversUsers(rule directive) bool {
	users := ds.userRanges()
	if len(users) == 0 { // With no known users, take any whole network in the rule to be theirs.
		users = slices.DeleteFunc(ds.sourcesOf(rule), func(r addresses) bool { return r.first == r.last })
	}
	if len(users) == 0 {
		return ds.evaluate("").rule(rule) == always
	}
	return !slices.ContainsFunc(users, func(r addresses) bool {
		return ds.evaluate(r.first.String()).rule(rule) != always || ds.evaluate(r.last.String()).rule(rule) != always
	})
}

// userRanges returns the networks that http_access lets in, apart from loopback.
func (ds directives) userRanges() (users []addresses) {
	for _, rule := range ds.named("http_access").where(func(d directive) bool { return !d.own && d.arg(0) == "allow" }) {
		users = append(users, ds.sourcesOf(rule)...)
	}
	return slices.DeleteFunc(users, func(r addresses) bool { return r.first.IsLoopback() || r.first.IsUnspecified() })
}

// sourcesOf returns the addresses in the src ACLs that a rule names.
func (ds directives) sourcesOf(rule directive) (ranges []addresses) {
	for _, name := range rule.args {
		for _, acl := range ds.definitions(name).where(func(acl directive) bool { return acl.arg(1) == "src" }) {
			for _, value := range acl.values() {
				if r, ok := parseSource(value); ok {
					ranges = append(ranges, r)
				}
			}
		}
	}
	return ranges
}
