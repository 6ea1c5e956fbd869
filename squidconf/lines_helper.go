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

	w.line("Squid asks this helper once a request has passed your filters. If the program is missing, the shell answers for it.",
		"store_id_program %s\nstore_id_children 1 startup=0 concurrency=%d", command, storeid.Concurrency)
	w.require("What catalyst is told. Each field has a width, since Squid fails a request whose question is too long.",
		`store_id_extras "%s"`, storeid.Extras(w.have.largestInMemory()))
	w.require("Requests that your rewriter has redirected, and those whose URL does not fit a question.",
		"acl @_redirected note url\nacl @_long url_regex ^.{%d}", storeid.MaxURL)
	w.require("A load is stored under a name of its own.", "store_id_access allow @_load")
	w.forms("store_id_access", " !@_long")
	w.unserved("store_id_access")
	w.require("Ask about each bumped GET but catalyst's own.",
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
	w.require("Requests that claim to be loads, those that are, and those to which catalyst has given a store ID.",
		"acl @_keyed req_header %s .\nacl @_vouched external @_vouch %s\n"+
			"acl @_request has request\nacl @_noted note %s\nacl @_load all-of @_request @_noted\nacl @_mapped note %s",
		storeid.KeyField, storeid.VouchWord, storeid.LoadNote, storeid.MappedNote)
	w.first("A load has its user's address.", "follow_x_forwarded_for", "allow @_keyed @_host @_get @_vouched")
	w.ahead("The user's own request has been let in already.", "http_access", w.have.firstToStopLoads(), "allow @_load", "deny @_keyed")
	w.first("The rewriter has seen that request too. It is not asked about doctor's probe either.",
		"url_rewrite_access", "deny @_load", "deny @_host @_probe")
	for _, list := range []string{"adapted_http_access", "http_reply_access"} {
		w.exempt("These rules apply to the user's own request.", list, "allow @_load")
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
	w.require("A load goes to catalyst. With sourcehash, Squid picks this parent before any of yours.",
		"cache_peer %s parent %d 0 no-query no-digest no-netdb-exchange no-delay sourcehash connect-timeout=2 name=@_copies\n"+
			"cache_peer_access @_copies allow @_load @_mapped\ncache_peer_access @_copies deny all", n.ICAP.Host, n.ICAP.Port)
	w.exempt("It must not go to the origin.", "always_direct", "deny @_keyed")
	w.first("It must not go there even if catalyst fails.", "never_direct", "allow @_keyed")
	if parents := w.have.parents(); len(parents) > 0 {
		w.text.WriteString("\n" + comment("Add these lines right after your own cache_peer lines, so that no load goes to your parents:"))
		for _, parent := range parents {
			w.text.WriteString("#   " + w.keptFrom(parent) + "\n")
		}
	}
	if slices.ContainsFunc(w.have.named("request_header_access"), directive.coversAnyField) {
		w.require("A load keeps its key.", "request_header_access %s allow @_load", storeid.KeyField)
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
			w.first("A load satisfies no rule about logins, so it is always sent to this service.", "adaptation_access "+groups[0], "allow @_load")
		}
	}
}

// restoreFields writes the lines that give the user the fields which the load had to replace.
func (w *writer) restoreFields() {
	w.require("Whether the response is the one that was loaded, and which fields it really has.",
		"acl @_copy rep_header Cache-Control %s\nacl @_note_served annotate_transaction %s=hit\nacl @_served note %[2]s\n"+
			"acl @_has_control note %s\nacl @_has_vary note %s", storeid.CopyDirective, accesslog.HitNote, storeid.CacheControlNote,
		storeid.VaryNote)
	w.first("The user gets those fields.", "reply_header_access Cache-Control", "deny @_mapped !@_load @_copy @_note_served")
	w.require("They come from the helper's answer.",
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
	w.require("Tunnels to catalyst's ports and to Squid's own.", "acl @_tunnel method CONNECT\n%s\n%s",
		values("acl "+w.name+"_inner_port port", numbers), values("acl "+w.name+"_inner_host dst", hosts))
	var before directive
	for _, rule := range w.have.list("http_access") {
		if rule.arg(0) == "allow" && !slices.ContainsFunc(rule.args, func(term string) bool { return term == "localhost" || term == "manager" }) {
			before = rule
			break
		}
	}
	w.ahead("A user could get around your filters through one.", "http_access", before, "deny @_tunnel @_inner_port @_inner_host")
}
