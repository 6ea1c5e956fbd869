package squidconf

import (
	"fmt"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/operate/config"
)

// icapService writes the lines for bumped HTTPS.
//
// Squid picks a group of services for a request, and a moment later looks for a member that is up. If the last
// member has gone down in between, Squid dies of the assertion "request != newRequest". So the group has
// spares. Nothing uses them while the real service is up, so they do not go down with it. The group is picked
// only while both the service and a spare are up. A request whose connection is reset moves on to the first
// spare, so only the second is sure to be untouched.
//
// With several nodes, the group picks the first that is up. On a miss, that node names the nodes after it,
// which Squid then asks as a chain. A fixed chain could have no spare.
func (w *writer) icapService() {
	w.set("Squid never asks a sibling about a bumped request, but it does ask an ICAP service.", "icap_enable", "on")
	names := func(role string, nodes []config.Node) (names []string) {
		for _, n := range nodes {
			names = append(names, w.name+"_"+role+ending(n))
		}
		return names
	}
	service := func(role, path string, n config.Node) string {
		return fmt.Sprintf("icap_service @_%s%s reqmod_precache icap://%s/%s bypass=on on-overload=bypass", role, ending(n), n.ICAP, path)
	}
	why, group := "If catalyst is down or busy, requests go on without it.",
		func(role string) string { return w.name + "_" + role + ending(w.nodes[0]) }
	if len(w.nodes) > 1 {
		why += " On a miss, a node has Squid ask the chain of nodes that its path names."
		group = func(role string) string { return w.name + "_any_" + role }
	}
	w.each(why, func(n config.Node, _ string) string {
		if rest := names("icap", w.nodes[slices.Index(w.nodes, n)+1:]); len(rest) > 0 {
			return service("icap", "reqmod/"+strings.Join(rest, ","), n) + " routing=on"
		}
		return service("icap", "reqmod", n)
	})
	w.each("Squid crashes if the last service of a group goes down under a request. These spares see such requests through.",
		func(n config.Node, _ string) string {
			return service("spare1", "spare1", n) + "\n" + service("spare2", "spare2", n)
		})
	const set = "adaptation_service_set %s %s"
	w.line("Squid sends each request to the first service of this set that is up.", set, w.name+"_any",
		strings.Join(slices.Concat(names("icap", w.nodes), names("spare1", w.nodes), names("spare2", w.nodes)), " "))
	if len(w.nodes) > 1 {
		w.line("Each of these sets is up as long as one node is up.", set+"\n"+set,
			group("icap"), strings.Join(names("icap", w.nodes), " "), group("spare2"), strings.Join(names("spare2", w.nodes), " "))
	}
	w.line("Squid tries a rule only while its service is up. These rules send nothing to catalyst, and only note that the service was up.",
		"acl @_note_icap annotate_transaction @_icap=up\nacl @_note_spare annotate_transaction @_spare=up\n"+
			"adaptation_access %s deny @_note_icap\nadaptation_access %s deny @_note_spare", group("icap"), group("spare2"))
	w.line("These ACLs test those notes, so that catalyst is asked only while the service and a spare are both up.",
		"acl @_icap_up note @_icap up\nacl @_spare_up note @_spare up")
	w.forms("adaptation_access @_any", " @_icap_up @_spare_up")
	w.unserved("adaptation_access @_any")
	w.addedFields()
	if w.HTTPS {
		w.line("Ask catalyst about every decrypted GET request, apart from its own.",
			"adaptation_access @_any allow @_https @_get !@_own @_icap_up @_spare_up%s", w.asked())
		w.line("With --lead-share, a media player is refused the rest of a file that has changed. Its browser must not keep that refusal.",
			"acl @_changed http_status 412\nacl @_player req_header Sec-Fetch-Dest ^audio$ ^video$\n"+
				"reply_header_add Cache-Control no-store @_changed @_player")
	}
	w.line("Do not ask about any other request, since catalyst could not serve it.", "adaptation_access @_any deny all")
	w.set("catalyst needs the client's address, since some pages are fetched for one client alone.", "adaptation_send_client_ip", "on")
	w.set("If catalyst is frozen, Squid gives up after this time. "+
		"Squid counts whole seconds, so a timeout of 1 could end at once, in the middle of a hit.",
		"icap_io_timeout", "2 seconds")
	w.set("If catalyst's host is down, Squid gives up connecting after this time.", "icap_connect_timeout", "2 seconds")
	w.set("Squid stops asking catalyst after this many failures.", "icap_service_failure_limit", "10 in 60 seconds")
	w.set("Squid tries catalyst again after this many seconds, which is the least that it allows.", "icap_service_revival_delay", "30")
}

// forms writes the rule by which catalyst hears of a form before its response. The feed tells of it only afterwards.
func (w *writer) forms(list, terms string) {
	w.line("Tell catalyst of a submitted form at once, so that its author is not given an older page next. Scripts' requests are left alone.",
		"acl @_post method POST\nacl @_to_page req_header Accept text/html\n"+list+" allow @_post @_to_page"+terms)
}
