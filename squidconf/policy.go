package squidconf

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
)

// weight says how much it matters that catalyst's direct fetches go around a line.
type weight uint8

const (
	harmless weight = iota
	// limits is for a line that blocks or slows requests. It still applies to what users are given, so the only
	// harm is a fetch that Squid would not have made.
	limits
	// changes is for a line that changes what a site sends. Users would be given pages that were fetched without it.
	changes
)

// policy is a row of the table of the directives that block, reroute or change a request or a response.
type policy struct {
	directives []string
	weight     weight
	effect     string // effect completes a sentence that starts with the directive.
	// weigh, if set, returns less than weight for the lines that matter less.
	weigh func(directives, directive) weight
	// remains is what an admin must know even with --through-squid, if anything.
	remains string
}

// policies returns the table. The manual's copy is generated from it.
//
// The directives that are left out either tune Squid itself, or only select for one that is listed, as
// cache_peer_access and adaptation_access do. Those that act on the way to the user, such as reply_header_add and
// deny_info, apply to catalyst's hits as they do to any response.
func policies() []policy {
	return []policy{
		{[]string{"request_header_add"}, changes, "adds a field to requests", weighAddedField, ""},
		{[]string{"request_header_access", "request_header_replace"}, changes, "hides or replaces a request field that catalyst sends",
			weighHiddenField, ""},
		{[]string{"cache_peer", "neighbor_type_domain"}, changes, "sends requests to a parent, which may filter them", weighPeer, ""},
		{[]string{"hosts_file"}, changes, "gives names other addresses than this host's `/etc/hosts` does", weighHostsFile, ""},
		{[]string{"dns_nameservers"}, changes, "names other resolvers than this host uses, and they may filter", weighResolvers, ""},
		{[]string{"tcp_outgoing_address", "tcp_outgoing_mark"}, changes, "chooses the address or the route by which sites are reached", nil, ""},
		{[]string{"sslcrtvalidator_program", "tls_outgoing_options"}, changes,
			"refuses certificates or ciphers that catalyst accepts", weighTLS, ""},

		{[]string{"http_access", "adapted_http_access"}, limits, "denies some destinations", weighAccess, ""},
		{[]string{"url_rewrite_program"}, limits, "blocks or rewrites URLs", nil, ""},
		{[]string{"icap_service", "ecap_service"}, limits, "filters requests or responses", nil, ""},
		{[]string{"http_reply_access", "reply_body_max_size"}, limits, "refuses some responses", weighDenial, ""},
		{[]string{"miss_access"}, limits, "keeps some requests from the origin", weighDenial,
			"A client that this line denies can still be given a prefetched page over ICAP"},
		{[]string{"ssl_bump"}, limits, "ends the connections to some sites", weighTermination,
			"catalyst's fetches are not bumped, so add these sites to catalyst's setting `deny`"},
		{[]string{"delay_pools"}, limits, "limits the bandwidth of misses", weighPositive,
			"All of catalyst's fetches count as one client's, and hits are not slowed. Set its share with --max-rate"},
		{[]string{"tcp_outgoing_tos"}, limits, "marks packets for the network's own rules", nil, ""},
		{[]string{"append_domain", "dns_defnames", "dns_multicast_local"}, limits,
			"changes how short or local names are resolved", weighNotOff, ""},
		{[]string{"via"}, limits, "hides the proxy from sites, while catalyst names itself in `Via`", weighOff, ""},
		{[]string{"offline_mode"}, limits, "keeps Squid from checking its copies with the origin", weighNotOff, ""},
		{[]string{"store_id_program"}, limits, "gives URLs other names in the cache", nil,
			"Squid asks catalyst by those names, so the URLs that it renames are never hits"},
	}
}

// isPolicy reports whether the table has a directive.
func isPolicy(name string) bool {
	return slices.ContainsFunc(policies(), func(p policy) bool { return slices.Contains(p.directives, name) })
}

// accepts reports whether --despite names a line's directive, or another of its row.
func (p *plan) accepts(d directive) bool {
	name := d.name
	if slices.Contains([]string{"cache_peer_access", "always_direct", "never_direct"}, name) {
		name = "cache_peer"
	}
	return slices.ContainsFunc(policies(), func(row policy) bool {
		return slices.Contains(row.directives, name) &&
			slices.ContainsFunc(row.directives, func(other string) bool { return slices.Contains(p.Despite, other) })
	})
}

// policy reports each line that catalyst's fetches go around.
func (k *checker) policy() {
	theirs := k.config.theirs().all()
	for _, row := range policies() {
		var lines directives
		worst := harmless
		for _, d := range theirs.named(row.directives...) {
			weight := row.weight
			if row.weigh != nil {
				weight = min(weight, row.weigh(theirs, d))
			}
			if weight > harmless && !k.accepts(d) && (!k.Proxied || row.directives[0] != "cache_peer") {
				lines, worst = append(lines, d), max(worst, weight)
			}
		}
		if len(lines) > 0 {
			k.bypassed(row, lines, worst)
		}
	}
}

func (k *checker) bypassed(row policy, lines directives, worst weight) {
	d := lines[0]
	problem := d.name + others(lines) + " " + strings.ReplaceAll(row.effect, "`", "")
	accept := "--despite " + d.name
	switch {
	case row.remains != "":
		k.report(false, d, problem, row.remains+". "+accept+" ends this warning")
	case k.ThroughSquid:
	case worst == limits:
		k.report(false, d, problem+". catalyst's direct fetches go around that",
			"Give serve and squidconf --through-squid to apply it to them, or "+accept+" to end this warning")
	default:
		cure := "Give serve and squidconf --through-squid"
		if d.name == "cache_peer" {
			cure += ", or --parent-proxy http://" + net.JoinHostPort(d.arg(0), d.arg(2))
		}
		k.report(true, d, problem+". catalyst's direct fetches go around that, so users would get pages that it never applied to",
			cure+". To accept it instead, give them "+accept)
	}
}

// others names the lines after the first.
func others(lines directives) string {
	var places []string
	for _, d := range lines[1:] {
		if d.file == lines[0].file {
			places = append(places, strconv.Itoa(d.line))
		} else {
			places = append(places, d.at())
		}
	}
	if len(places) == 0 {
		return ""
	}
	return fmt.Sprintf(" (with line %s)", strings.Join(places, ", "))
}

func weightIf(matters bool) weight {
	if matters {
		return changes
	}
	return harmless
}

// namesClient reports whether a field only tells a site of the proxy and its client, as Squid's own do by default.
func namesClient(field string) bool {
	return slices.Contains([]string{"x-forwarded-for", "forwarded", "via"}, strings.ToLower(field))
}

// sentByFetches reports whether a name in request_header_access covers a field that catalyst sends to sites.
func sentByFetches(field string) bool {
	field = strings.ToLower(field)
	return strings.HasPrefix(field, "sec-fetch-") || slices.Contains([]string{
		"all", "other", "user-agent", "accept", "accept-language", "accept-encoding", "referer", "origin", "upgrade-insecure-requests",
	}, field)
}

func weighAddedField(_ directives, d directive) weight { return weightIf(!namesClient(d.arg(0))) }

func weighHiddenField(ds directives, d directive) weight {
	// A replacement takes effect only where the field is denied.
	rules := ds.list("request_header_access " + d.arg(0))
	denied := slices.ContainsFunc(rules, func(rule directive) bool { return rule.arg(0) == "deny" || !rule.has("all") })
	return weightIf(denied && sentByFetches(d.arg(0)))
}

func weighPeer(ds directives, d directive) weight {
	return weightIf(slices.ContainsFunc(ds.parents(), d.is) || d.name == "neighbor_type_domain" && d.arg(1) == "parent")
}

func weighHostsFile(_ directives, d directive) weight {
	theirs, unread := os.ReadFile(d.arg(0))
	ours, _ := os.ReadFile("/etc/hosts")
	return weightIf(d.arg(0) != "none" && d.arg(0) != "/etc/hosts" && (unread != nil || !slices.Equal(theirs, ours)))
}

func weighResolvers(_ directives, d directive) (worst weight) {
	text, _ := os.ReadFile("/etc/resolv.conf")
	for _, server := range d.args {
		switch {
		case slices.Contains(strings.Fields(string(text)), server):
		case loopback(server): // A resolver on Squid's own host is most often only a cache.
			worst = max(worst, limits)
		default:
			worst = changes
		}
	}
	return worst
}

func weighTLS(_ directives, d directive) weight {
	version, _ := strconv.ParseFloat(cmp.Or(d.option("min-version"), d.option("tls-min-version")), 64)
	strict := version > 1.2 || strings.Contains(d.text, "default-ca=off") || strings.Contains(d.text, "crlfile=") ||
		strings.Contains(d.option("options"), "NO_TLSv1_2")
	return weightIf(d.name == "sslcrtvalidator_program" || strict)
}

// weighAccess counts the rules that depend on the destination. The stock ones do not count, since the address guard does
// their work.
func weighAccess(ds directives, d directive) weight {
	stock := []string{"manager", "to_localhost", "to_linklocal", "safe_ports", "ssl_ports", "connect"}
	site := slices.ContainsFunc(d.from(1), func(term string) bool {
		kinds := ds.definitions(strings.TrimPrefix(term, "!")).where(func(acl directive) bool { return acl.arg(1) == "method" })
		return ds.subjectsOf(term)&theRequest != 0 && len(kinds) == 0 && !slices.Contains(stock, strings.ToLower(strings.TrimPrefix(term, "!")))
	})
	return weightIf(site)
}

func weighDenial(_ directives, d directive) weight {
	return weightIf(d.arg(0) != "none" && (d.arg(0) != "allow" || !slices.Equal(d.from(1), []string{"all"})))
}

func weighTermination(_ directives, d directive) weight { return weightIf(d.arg(0) == "terminate") }
func weighPositive(_ directives, d directive) weight    { return weightIf(d.number() > 0) }
func weighOff(_ directives, d directive) weight         { return weightIf(d.arg(0) == "off") }
func weighNotOff(_ directives, d directive) weight      { return weightIf(d.arg(0) != "off") }
