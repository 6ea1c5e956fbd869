package squidconf

import (
	"net/netip"
	"slices"
	"strings"

	"go4.org/netipx"

	"github.com/catalyst/catalyst/internal/fetch/httpclient"
)

// through writes the lines for --through-squid.
func (w *writer) through() {
	w.require("With --through-squid, catalyst sends its fetches here.",
		"acl @_marked req_header %s .\nacl @_fetch all-of @_marked @_host @_own @_get\nrequest_header_access %[1]s deny all",
		httpclient.FetchField)
	if barrier, barred := w.have.barrier(w.httpSources()); barred {
		w.ahead("catalyst's fetches have no login. These lines repeat your rules on destinations, so that those still apply to them.",
			"http_access", barrier.directive, w.withoutLogin("@_fetch")...)
	}
	w.guard()
	w.first("Squid must not keep the response to a fetch, which goes into catalyst's store. "+
		"With a stale copy of its own, Squid would not ask catalyst for it.", "store_miss", "deny @_fetch")
	if w.have.on("collapsed_forwarding") {
		w.first("A user must not wait for a fetch whose response Squid will not keep.", "collapsed_forwarding_access", "deny @_fetch")
	}
	// Squid tries services in the order in which rules first name them, so these keep the admin's order.
	for _, group := range w.have.adaptationGroups("respmod") {
		w.first("A response is scanned when a user gets it. Scanning it now could put a block page in the store.",
			"adaptation_access "+group, "deny @_fetch")
	}
	var fields []string
	for _, d := range w.have.named("reply_header_access") {
		if name := d.arg(0); !slices.Contains(fields, name) {
			fields = append(fields, name)
			w.first("catalyst must see the origin's own fields, to tell what may be stored.", "reply_header_access "+name, "allow @_fetch")
		}
	}
	w.require("Tell catalyst what became of a fetch, so that it stores no page of Squid's or a filter's. It fetches nothing without this.",
		"reply_header_access %s deny all\nreply_header_add %[1]s \"%s\" @_fetch", httpclient.ReportField, httpclient.ReportFormat)

	var lines []string
	for _, e := range w.exclusions() {
		lines = append(lines, "# See "+e.name+" at "+e.at()+".\nacl "+w.name+"_unlike all-of "+w.uses(e.terms))
	}
	if len(lines) > 0 {
		w.require("Squid sends these requests on in another way than catalyst's fetches, so catalyst does not serve them.",
			"%s", strings.Join(lines, "\n"))
	}
}

// guard writes the address guard. It is in adapted_http_access, which no http_access rule can cut short, and which
// sees a URL after any rewriting.
func (w *writer) guard() {
	refused, own, narrow := w.addressGuard.Ranges()
	w.require("catalyst may fetch only from ports 80 and 443 of public addresses, and from --allow-net.",
		"%s\nacl @_web port 80 443", strings.TrimSpace(w.addresses("refused", refused)+"\n"+w.addresses("public", narrow)))
	if len(own) > 0 {
		w.line("catalyst may not fetch from its own host either.", "%s", w.addresses("refused", own))
	}
	w.require("These ACLs leave a note that a fetch has passed your request filters unchanged.",
		"acl @_turned note url\nacl @_note_passed annotate_transaction %s=yes", httpclient.PassedNote)
	rules := []string{"deny @_fetch !@_turned @_note_passed !all", "deny @_fetch @_refused"}
	if len(narrow) > 0 {
		rules = append(rules, "deny @_fetch !@_web @_public")
	}
	if len(w.have.adaptationGroups("reqmod")) > 0 && !w.have.off("strip_query_terms") {
		w.require("Squid would not tell catalyst if your REQMOD service had changed a query.", "acl @_query urlpath_regex [?]")
		rules = append(rules, "deny @_fetch @_query")
		w.notes = append(w.notes, "Note: no URL with a query is prefetched, "+
			"since catalyst could not tell whether your REQMOD service had rewritten it. "+
			"With `strip_query_terms off` it can, but your logs then show queries.")
	}
	w.first("Squid resolves the names of catalyst's fetches, so it is Squid that must refuse those addresses.",
		"adapted_http_access", rules...)
}

// addresses returns the lines that add ranges to an ACL for destinations.
//
// Each family has an ACL of its own. Squid sorts 0.0.0.0 before every IPv6 address but other IPv4 addresses among them, so
// in one ACL it would take ranges of the two families to overlap, and drop one.
func (w *writer) addresses(name string, ranges []netipx.IPRange) string {
	var lines []string
	for _, family := range []string{"4", "6"} {
		words := squidRanges(slices.DeleteFunc(slices.Clone(ranges), func(r netipx.IPRange) bool { return r.From().Is4() != (family == "4") }))
		if acl := "acl " + w.name + "_" + name; len(words) > 0 {
			lines = append(lines, values(acl+family+" dst", words), acl+" any-of "+w.name+"_"+name+family)
		}
	}
	return strings.Join(lines, "\n")
}

// squidRanges returns ranges as the values of an ACL.
func squidRanges(ranges []netipx.IPRange) (words []string) {
	var all netipx.IPSetBuilder
	for _, r := range ranges {
		all.AddRange(r)
	}
	all.RemovePrefix(netip.MustParsePrefix("::ffff:0:0/96")) // Squid keeps the IPv4 addresses here.
	set, _ := all.IPSet()
	for _, r := range set.Ranges() {
		switch prefix, whole := r.Prefix(); {
		case whole && prefix.Bits() == 0: // Squid would take this for IPv6 too.
			words = append(words, "0.0.0.0/1", "128.0.0.0/1")
		case whole:
			words = append(words, prefix.String())
		default:
			words = append(words, r.String())
		}
	}
	return words
}

// withoutLogin returns the admin's http_access rules as they apply to those of catalyst's requests that match who.
//
// A rule that denies a destination is kept, whichever users it is for. One that lets only some clients in is moved to
// the end, since catalyst fetches for all of them, and must not overtake a later rule that denies.
func (w *writer) withoutLogin(who string) (rules []string) {
	catalyst := w.have.evaluate(w.httpSources()[0])
	rule := func(action string, terms []string) string {
		return strings.TrimSpace(action + " " + who + " " + strings.ReplaceAll(w.uses(terms), "CONNECT", "@_https"))
	}
	var late []string
	last := "allow"
	for _, theirs := range w.have.list("http_access") {
		last = theirs.arg(0)
		site, client, applies := w.siteTerms(theirs)
		switch {
		case !applies:
		case last == "allow" && len(client) > 0:
			late = append(late, rule("allow", site))
		case last == "allow":
			rules = append(rules, rule("allow", site))
		case len(site) > 0 && catalyst.allOf(client) != never:
			rules = append(rules, rule("deny", site))
		}
		if applies && len(site)+len(client) == 0 { // The rule matches all, so no later one counts.
			last = "allow"
			break
		}
	}
	if last == "deny" { // Squid allows what no rule matches.
		late = append(late, rule("allow", nil))
	}
	for _, r := range append(late, rule("deny", nil)) {
		if !slices.Contains(rules, r) && !slices.Contains(rules, rule("allow", nil)) {
			rules = append(rules, r)
		}
	}
	return rules
}

// siteTerms divides the terms of an http_access rule into those that bear on where a fetch may go, and those that only
// tell clients apart. A fetch of an https URL stands for a user's CONNECT as well as for the GET within it.
func (w *writer) siteTerms(rule directive) (site, client []string, applies bool) {
	for _, term := range rule.from(1) {
		about := w.have.subjectsOf(term)
		switch tunnel := w.have.isTunnel(term); {
		case tunnel && rule.arg(0) == "allow" || strings.EqualFold(term, "!all"):
			return nil, nil, false
		case tunnel:
			site = append(site, "CONNECT")
		case about&theRequest != 0 && about&theLogin == 0:
			site = append(site, term)
		case about != 0:
			client = append(client, term)
		}
	}
	// A rule such as `deny CONNECT !staff` names no destination.
	onlyTunnel := len(client) > 0 && slices.Equal(site, []string{"CONNECT"})
	// Only this host is let in by `allow localhost`, and that says nothing of where users may go.
	local := rule.arg(0) == "allow" && slices.Contains(client, "localhost")
	return site, client, !onlyTunnel && !local
}

// isTunnel reports whether an ACL matches CONNECT and no other method.
func (ds directives) isTunnel(name string) bool {
	lines := ds.definitions(name)
	return len(lines) > 0 && !slices.ContainsFunc(lines, func(acl directive) bool {
		return acl.arg(1) != "method" || !slices.Equal(acl.values(), []string{"CONNECT"})
	})
}

// exclusion is a kind of request that one of the admin's rules treats differently from catalyst's fetch of the same URL.
type exclusion struct {
	directive
	terms []string // With no terms, every request is of that kind.
}

// exclusions returns the requests that must not be served under --through-squid, since the fetch was not made as
// theirs would be.
func (w *writer) exclusions() (all []exclusion) {
	if !w.ThroughSquid {
		return nil
	}
	catalyst := w.have.evaluate(w.httpSources()[0])
	for _, d := range w.have {
		terms, personal, shapes := w.have.shaping(d)
		request, client := w.have.sortTerms(terms)
		if !shapes || len(client) == 0 && !personal || w.accepts(d) {
			continue
		}
		switch fetch := catalyst.allOf(client); {
		case fetch == never || fetch == asksLogin:
			all = append(all, exclusion{d, terms})
		case fetch == always && !personal:
			for _, term := range client {
				all = append(all, exclusion{d, append(slices.Clone(request), strings.TrimPrefix("!"+term, "!!"))})
			}
		default:
			all = append(all, exclusion{d, request})
		}
	}
	return all
}

// shaping reports whether a line decides how a request is sent on, and returns its ACL names. The line is personal if
// what it sends differs from user to user.
func (ds directives) shaping(d directive) (terms []string, personal, shapes bool) {
	isParent := func(name string) bool {
		return slices.ContainsFunc(ds.parents(), func(peer directive) bool { return peer.peerName() == name })
	}
	switch d.name {
	case "request_header_add":
		return d.from(2), subjectsOfCodes(d.arg(1))&^theRequest != 0, !namesClient(d.arg(0))
	case "request_header_access":
		return d.from(2), false, sentByFetches(d.arg(0))
	case "tcp_outgoing_address", "tcp_outgoing_mark":
		return d.from(1), false, true
	case "always_direct", "never_direct":
		return d.from(1), false, len(ds.parents()) > 0
	case "cache_peer_access":
		return d.from(2), false, isParent(d.arg(0))
	case "cache_peer": // With these logins a parent is told who the user is, and may filter by that.
		login := d.option("login")
		return nil, true, isParent(d.peerName()) && (strings.HasPrefix(login, "PASS") || strings.HasPrefix(login, "*"))
	default:
		return nil, false, false
	}
}

// unserved writes the rules of an access list that keep from catalyst the requests which it must not serve.
func (w *writer) unserved(list string) {
	w.line("NTLM and Negotiate sign in a whole connection, whose later requests look anonymous. Keep those from catalyst.",
		"acl @_login req_header Authorization -i ^NTLM ^Negotiate\nacl @_note_login annotate_client @_login=yes\n"+
			"acl @_logged_in note @_login yes\n"+
			list+" deny @_login @_note_login\n"+list+" deny @_logged_in")
	w.excluded(list)
}

func (w *writer) excluded(list string) {
	if len(w.exclusions()) > 0 {
		w.require("catalyst's fetch was not made as these requests would be.", list+" deny @_unlike")
	}
}
