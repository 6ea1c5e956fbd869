package squidconf

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func through() Options {
	o := strict(false)
	o.ThroughSquid = true
	return o
}

func TestAFetchWithNoLoginObeysEachRuleOnDestinations(t *testing.T) {
	const acls = "acl approved dstdomain .college.test\nexternal_acl_type rate %SRC %URI /bin/rate\nacl rated external rate\n"
	for conf, want := range map[string]string{
		"deny !staff; deny games; allow staff; deny all":            "deny games; allow",
		"allow staff; deny games; allow lab; deny all":              "deny games; allow",
		"allow staff games; deny games; allow staff":                "deny games; allow games; allow",
		"deny staff games; deny lab approved; allow staff":          "deny games; allow",
		"allow approved; deny games; deny !staff":                   "allow approved; deny games; allow",
		"allow staff approved; allow localhost; deny all":           "allow approved; deny",
		"deny CONNECT !staff; deny CONNECT games; allow staff":      "deny catalyst_https games; allow",
		"deny !staff; deny rated; allow all; deny games; allow lab": "deny rated; allow",
	} {
		text := head + logins + acls + "http_access " + strings.ReplaceAll(conf, "; ", "\nhttp_access ") + "\n"
		fetches := slices.DeleteFunc(rules(linesFor(t, through(), text), "http_access"),
			func(rule string) bool { return !strings.Contains(rule, "_fetch") })
		assert.Equal(t, want, strings.ReplaceAll(strings.Join(fetches, "; "), " catalyst_fetch", ""), conf)
	}
}

func TestTheBlockNeverNamesAnACLBeforeItIsDefined(t *testing.T) {
	const late = "http_access deny !staff\nacl chat dstdomain .chat.test\nhttp_access deny chat\n"
	assert.Regexp(t, `Move these above it.*squid.conf:8 \(acl chat\)`, refusal(t, through(), head+logins+late+tail))
}

func TestARequestThatIsSentOnUnlikeAFetchIsNotServed(t *testing.T) {
	const parent = "cache_peer p parent 8080 0 no-query\n"
	for conf, want := range map[string][]string{
		"request_header_add A b games":                  nil,
		"request_header_access From deny lab":           nil,
		"request_header_add A b lab games":              {"lab games"},
		"request_header_add A b !staff":                 {"!staff"},
		"request_header_add A b games !lab":             {"games lab"},
		`request_header_add X-User "%un" games`:         {"games"},
		"tcp_outgoing_address 192.0.2.1 lab":            {"lab"},
		parent + "cache_peer_access p allow lab":        {"lab"},
		"request_header_access User-Agent deny !lab\n#": {"lab"},
	} {
		lines := linesFor(t, through(), head+logins+conf+"\n"+tail)
		assert.Equal(t, want, rules(lines, "acl catalyst_unlike all-of"), conf)
		assert.Equal(t, want != nil, strings.Contains(lines, "\ncache_peer_access catalyst deny catalyst_unlike\n"), conf)
	}
	for _, conf := range []string{`request_header_add X-User "%un"`, "cache_peer p parent 8080 0 login=PASS",
		"request_header_add A b lab\nhttp_access allow lab"} {
		assert.Regexp(t, `squid.conf:7: .*every user`, refusal(t, through(), head+logins+conf+"\n"+tail))
	}
}

func TestSquidIsGivenTheAddressGuard(t *testing.T) {
	o := through()
	o.AllowNet, o.DenyNet = []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}, []netip.Prefix{netip.MustParsePrefix("10.1.2.0/24")}
	lines := linesFor(t, o, head+tail)
	refused := strings.Fields(strings.Join(rules(lines, "acl catalyst_refused4 dst"), " "))
	assert.Subset(t, refused, []string{"10.0.0.0/16", "10.1.2.0/24", "10.2.0.0-10.255.255.255", "127.0.0.0/8", "169.254.0.0/16"})
	found, _ := findings(t, through(), head+lines+tail)
	assert.Contains(t, found, "acl catalyst_refused", "doctor notices that serve has other ranges")
}

func TestNoUserWaitsOnAFetchUnderCollapsedForwarding(t *testing.T) {
	lines := linesFor(t, through(), head+"collapsed_forwarding on\n"+tail)
	assert.Equal(t, []string{"deny catalyst_fetch"}, rules(lines, "collapsed_forwarding_access"))
}

func TestLinesAboveAnACLThatTheyNameAreAFault(t *testing.T) {
	const chat = "acl chat dstdomain .chat.test\n"
	const theirs = "http_access deny chat\nhttp_access allow staff\nhttp_access deny all\n"
	lines := linesFor(t, through(), head+logins+chat+theirs)
	assert.Contains(t, lines, "directly before")
	found, _ := findings(t, through(), head+logins+lines+chat+theirs)
	assert.Contains(t, found, "names the ACL chat before it is defined")
	found, _ = findings(t, through(), head+logins+chat+lines+theirs)
	assert.NotContains(t, found, "before it is defined")
}
