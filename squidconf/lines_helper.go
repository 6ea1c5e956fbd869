package squidconf

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/serve/storeid"
)

const (
	// patience is the most that a request waits while catalyst is frozen.
	patience = "100ms"
	// helperName is the name under which the shell runs, by which the helper's lines are recognised.
	helperName = "catalyst-helper"
	// helperScript runs the helper, or answers for it if it cannot run. Squid would otherwise start it again and again,
	// and every request would wait for that.
	helperScript = `/bin/sh -c '"$@" </dev/null && exec "$@"; while read -r id rest; do echo "$id" ERR; done' ` + helperName
)

// helper writes the lines for bumped HTTPS beside content filters. Package storeid describes the exchange.
func (w *writer) helper() {
	command := fmt.Sprintf("%s '%s' helper %s %s", helperScript, cmp.Or(w.Program, "/usr/bin/catalyst"), w.nodes[0].ICAP, patience)
	w.admitLoads(command)
	w.routeLoads()
	w.scanLoads()

	w.line("Once a request has passed your filters, Squid asks this helper whether catalyst has the response. "+
		"If catalyst's program is missing, the shell answers no, so that requests go on.",
		"store_id_program %s\nstore_id_children 1 startup=0 concurrency=%d", command, storeid.Concurrency)
	w.require("Squid tells the helper these things about each request. "+
		"Each has a greatest width, since Squid fails a request whose question is too long.",
		`store_id_extras "%s"`, storeid.Extras(w.have.largestInMemory()))
	w.require("These ACLs match requests that your URL rewriter has redirected, and URLs that are too long for the helper. "+
		"catalyst serves neither.",
		"acl @_redirected note url\nacl @_long url_regex ^.{%d}", storeid.MaxURL)
	w.require("Squid stores a load under a store ID of its own, so that no other request can find it.", "store_id_access allow @_load")
	w.forms("store_id_access", " !@_long")
	w.unserved("store_id_access")
	w.require("Ask catalyst about every decrypted GET request, apart from its own.",
		"store_id_access allow @_https @_get !@_own !@_keyed !@_body !@_redirected !@_long\nstore_id_access deny all")

	for _, list := range []string{"cache", "store_miss", "send_hit"} {
		w.exempt("A loaded response stays in Squid's memory for the one request that it is for.", list, "allow @_mapped")
	}
	w.restoreFields()
	if len(w.listed) > 0 {
		w.speculationThroughHelper()
	}
}

// admitLoads writes the lines by which a load comes in as its user.
func (w *writer) admitLoads(command string) {
	w.line("On a hit, catalyst loads its response into Squid with a request of its own, so that your response filters scan it. "+
		"This helper says whether a request is such a load, and for which user.",
		"external_acl_type @_vouch ttl=10 negative_ttl=0 cache=1000 children-max=1 children-startup=0 concurrency=%d ipv4 %%.40{%s}>ha %s",
		storeid.Concurrency, storeid.KeyField, command)
	w.require("These ACLs match requests that claim to be loads, those that the helper has confirmed, and those to which catalyst has "+
		"given a store ID.",
		"acl @_keyed req_header %s .\nacl @_vouched external @_vouch %s\n"+
			"acl @_request has request\nacl @_noted note %s\nacl @_load all-of @_request @_noted\nacl @_mapped note %s",
		storeid.KeyField, storeid.VouchWord, storeid.LoadNote, storeid.MappedNote)
	w.first("Squid treats a load as coming from its user's address, so that your filters apply that user's rules.",
		"follow_x_forwarded_for", "allow @_keyed @_host @_get @_vouched")
	w.ahead("A confirmed load is let in, since your rules have already allowed the user's own request. "+
		"Any other request that claims to be a load is refused.", "http_access", w.have.firstToStopLoads(), "allow @_load", "deny @_keyed")
	w.first("Your URL rewriter has already seen the user's own request, so it is not asked about the load. "+
		"Nor is it asked about the test request of catalyst doctor.",
		"url_rewrite_access", "deny @_load", "deny @_host @_probe")
	for _, list := range []string{"adapted_http_access", "http_reply_access"} {
		w.exempt("Your rules in this list apply to the user's own request, so a load skips them.", list, "allow @_load")
	}
}

// firstToStopLoads returns the first http_access rule that may refuse a load though it let the user's request pass.
func (ds directives) firstToStopLoads() directive {
	for _, rule := range ds.list("http_access") {
		if !ds.sameForLoad(rule.from(1)) || ds.subjectsOf(rule.from(1)...) == 0 {
			return rule
		}
	}
	return directive{}
}

// routeLoads writes the lines by which a load goes to catalyst and nowhere else.
func (w *writer) routeLoads() {
	n := w.nodes[0]
	w.require("Squid gets the response to a load from catalyst, which acts as a parent for loads alone. "+
		"With sourcehash, Squid picks this parent before any of yours.",
		"cache_peer %s parent %d 0 no-query no-digest no-netdb-exchange no-delay sourcehash connect-timeout=2 name=@_copies\n"+
			"cache_peer_access @_copies allow @_load @_mapped\ncache_peer_access @_copies deny all", n.ICAP.Host, n.ICAP.Port)
	w.exempt("A load must never go to the site itself.", "always_direct", "deny @_keyed")
	w.first("A load must not go to the site even if catalyst fails to answer it.", "never_direct", "allow @_keyed")
	if parents := w.have.parents(); len(parents) > 0 {
		w.text.WriteString("\n" + comment("Add these lines right after your own cache_peer lines, so that no load goes to your parents:"))
		for _, parent := range parents {
			w.text.WriteString("#   " + w.keptFrom(parent) + "\n")
		}
	}
	if slices.ContainsFunc(w.have.named("request_header_access"), directive.coversAnyField) {
		w.require("Your request_header_access rules must not remove the field by which catalyst recognises a load.",
			"request_header_access %s allow @_load", storeid.KeyField)
	}
	if names := w.expectedFields(); len(names) > 0 {
		var lines []string
		for some := range slices.Chunk(names, 10) {
			lines = append(lines, fmt.Sprintf(`request_header_add %s "%s" %s_load`, storeid.ExpectedField, strings.Join(some, ","), w.name))
		}
		w.require("catalyst serves no request whose fields Squid or a filter changes, apart from these.", "%s", strings.Join(lines, "\n"))
	}
}

// keptFrom returns the rule that keeps loads from one of the admin's parents.
func (w *writer) keptFrom(parent directive) string {
	return fmt.Sprintf("cache_peer_access %s deny %s_keyed", parent.peerName(), w.name)
}

// coversAnyField reports whether a line is a rule for all the fields that have no rule of their own.
func (d directive) coversAnyField() bool {
	return strings.EqualFold(d.arg(0), "All") || strings.EqualFold(d.arg(0), "Other")
}

// expectedFields returns the fields that Squid's own lines change. The table of policies has dealt with those.
func (w *writer) expectedFields() (names []string) {
	if slices.Contains(w.Despite, "icap_service") || slices.Contains(w.Despite, "ecap_service") {
		return []string{"*"}
	}
	for _, d := range w.have.named("request_header_add", "request_header_access") {
		if d.coversAnyField() {
			return []string{"*"}
		}
		names = append(names, d.arg(0))
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

// scanLoads sends every load to a service whose own rules might pass it by. Where several services are chosen
// between by such rules, helperRefusal has refused.
func (w *writer) scanLoads() {
	for _, point := range []string{"reqmod", "respmod"} {
		if groups := w.have.adaptationGroups(point); len(groups) == 1 && len(w.have.unlikeForLoads(groups)) > 0 {
			w.first("A load has no login, so your rules might not send it to this filter. This line always sends it there.",
				"adaptation_access "+groups[0], "allow @_load")
		}
	}
}

// restoreFields writes the lines that give the user the fields which the load had to replace.
func (w *writer) restoreFields() {
	w.require("A load needs other Cache-Control and Vary fields than the site sent. "+
		"These ACLs recognise a loaded response, and tell which of those fields it had.",
		"acl @_copy rep_header Cache-Control %s\nacl @_note_served annotate_transaction %s=hit\nacl @_served note %[2]s\n"+
			"acl @_has_control note %s\nacl @_has_vary note %s", storeid.CopyDirective, accesslog.HitNote, storeid.CacheControlNote,
		storeid.VaryNote)
	w.first("Remove the load's Cache-Control field from the response that the user gets.",
		"reply_header_access Cache-Control", "deny @_mapped !@_load @_copy @_note_served")
	w.require("Put back the site's own Cache-Control and Vary fields, which the helper's answer holds.",
		"reply_header_add Cache-Control \"%%'note{%s}\" @_served @_has_control\nreply_header_add Vary \"%%'note{%s}\" @_served @_has_vary",
		storeid.CacheControlNote, storeid.VaryNote)
}

// closeTunnels keeps users from posing as Squid to catalyst, or as catalyst to Squid.
func (w *writer) closeTunnels() {
	ports, hosts := []int{w.squid.Port}, []string{"0.0.0.0/32", "127.0.0.0/8", "::/127"}
	for _, n := range w.nodes {
		ports = append(ports, n.HTTP.Port, n.Feed.Port, n.ICAP.Port)
		if !loopback(n.HTTP.Host) {
			hosts = append(hosts, n.HTTP.Host)
		}
	}
	for _, d := range w.have.named("http_port") {
		if port, err := strconv.Atoi(d.arg(0)[strings.LastIndexByte(d.arg(0), ':')+1:]); err == nil {
			ports = append(ports, port)
		}
	}
	var numbers []string
	for _, port := range slices.Compact(slices.Sorted(slices.Values(ports))) {
		numbers = append(numbers, strconv.Itoa(port))
	}
	w.require("These ACLs match a CONNECT tunnel to catalyst's ports or to Squid's own.", "acl @_tunnel method CONNECT\n%s\n%s",
		values("acl "+w.name+"_inner_port port", numbers), values("acl "+w.name+"_inner_host dst", hosts))
	var before directive
	for _, rule := range w.have.list("http_access") {
		if rule.arg(0) == "allow" && !slices.ContainsFunc(rule.args, func(term string) bool { return term == "localhost" || term == "manager" }) {
			before = rule
			break
		}
	}
	w.ahead("Refuse such tunnels, since a user could get around your filters through one.",
		"http_access", before, "deny @_tunnel @_inner_port @_inner_host")
}
