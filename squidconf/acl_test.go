package squidconf

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheLinesGoBeforeTheRuleThatWouldStopCatalyst(t *testing.T) {
	list := filepath.Join(t.TempDir(), "campus.txt")
	require.NoError(t, os.WriteFile(list, []byte("# ours\r\n10.0.0.0/8\r\n127.0.0.1 # this host\r\n"), 0o600))
	const campus, staff, open = "acl campus src 10.0.0.0/8;", "acl Staff proxy_auth REQUIRED;", ";http_access allow all"
	for rules, want := range map[string]string{
		staff + "http_access allow staff;http_access deny all":                                             "allow staff",
		campus + "http_access deny !CAMPUS" + open:                                                         "deny !CAMPUS",
		campus + "acl ours any-of campus to_localhost;http_access allow ours;http_access deny ALL":         "deny ALL",
		campus + "acl ours any-of campus localhost;http_access deny !ours" + open:                          "",
		campus + "acl outside all-of !campus all;http_access deny outside" + open:                          "deny outside",
		campus + staff + "acl in any-of campus staff;http_access deny !in" + open:                          "deny !in",
		campus + staff + "http_access allow campus staff;http_access allow LocalHost;http_access deny all": "",
		"acl known arp 00:11:22:33:44:55;http_access deny !known" + open:                                   "deny !known",
		"acl Safe_ports port 80;http_access deny !Safe_ports;http_access deny CONNECT" + open:              "",
		"acl ours src 127.0.0.0/255.0.0.0;http_access deny !ours" + open:                                   "",
		"acl ours src 126.0.0.9-127.0.0.9;http_access deny !ours" + open:                                   "",
		"acl ours src ipv6;http_access deny !ours" + open:                                                  "deny !ours",
		`acl ours src "` + list + `";http_access deny !ours` + open:                                        "",
		"acl a any-of b;acl b any-of a;http_access deny a" + open:                                          "",
	} {
		c, err := read(t, strings.ReplaceAll(rules, ";", "\n"))
		require.NoError(t, err)
		rule, barred := c.all().barrier([]string{"127.0.0.1"})
		if assert.Equal(t, want != "", barred, rules) && barred {
			assert.Equal(t, "http_access "+want, rule.text)
		}
	}
}

func TestARuleForSomeClientsIsOnlyAWarning(t *testing.T) {
	const campus = "acl campus src 10.0.0.0/8\nhttp_access allow campus\n"
	for _, directive := range []string{"cache deny", "always_direct allow"} {
		for acl, fault := range map[string]bool{
			"src 10.9.9.9": false, "src 10.9.0.0/16": false, "dstdomain .example.edu": false, "any-of localhost": false,
			"src 10.0.0.0/8": true, "any-of CAMPUS": true, "proto HTTP": true, "src all": true,
		} {
			before := head + campus + "acl some " + acl + "\n" + directive + " some\n"
			text := before + linesFor(t, options(false), before+tail) + tail
			assert.Equal(t, fault, len(faults(t, text)) > 0, "%s %s", directive, acl)
			assert.Equal(t, !fault, strings.Contains(warnings(t, options(false), text), strings.Fields(directive)[0]), "%s %s", directive, acl)
		}
	}
}

func TestCatalystNeedsAnOrdinaryPortAtTheAddressThatItUses(t *testing.T) {
	for ports, cure := range map[string]string{
		"3128": "", "127.0.0.1:3128": "", "[::]:3128": "", "localhost:3128 ssl-bump": "",
		"10.0.0.1:3128\nhttp_port 127.0.0.1:3128 intercept": "--squid 10.0.0.1:3128",
		"8080": "--squid 127.0.0.1:8080", "3128 require-proxy-header": "another port",
	} {
		lines := strings.ReplaceAll(linesFor(t, options(false), "http_port "+ports), "\n# ", " ")
		assert.Equal(t, cure != "", strings.Contains(lines, "no ordinary http_port"), ports)
		assert.Contains(t, lines, cure)
	}
}

func TestTheACLHoldsTheAddressesThatCatalystComesFrom(t *testing.T) {
	o := options(false)
	o.Squid = "10.0.0.1:3128"
	lines := linesFor(t, o, "http_port 10.0.0.1:3128\n"+tail)
	assert.Contains(t, lines, "\nacl catalyst_host src 10.0.0.1 127.0.0.1\n")
	assert.Contains(t, lines, "\nhttp_access allow catalyst_host")
}

func TestTheAdminsLogKeepsItsICPQueries(t *testing.T) {
	const peered, log = "http_port 3128\nicp_port 3130\n", "access_log daemon:/logs/own.log\n"
	advice := func(text string) string { return strings.ReplaceAll(linesFor(t, options(false), text), "\n# ", " ") }
	assert.NotContains(t, advice(peered+tail+log), "in a folder")
	assert.Regexp(t, `before \S+:3 .* Move \S+:4 above them`, advice(peered+"icp_access deny all\n"+log))
	lines := linesFor(t, options(false), peered+log+tail)
	assert.Contains(t, warnings(t, options(false), peered+lines+log+tail), "your own log lacks them")
	assert.NotContains(t, warnings(t, options(false), peered+log+lines+tail), "your own log lacks them")
}

func TestOnlyASquidThatCanBeCrashedOverICPIsSaidToBe(t *testing.T) {
	text := head + linesFor(t, options(false), head+tail) + tail
	for version, warned := range map[string]bool{"": true, "5.7": true, "7.4": true, "7.5": false, "7.10": false, "8.0.0-VCS": false} {
		o := options(false)
		o.SquidVersion = version
		assert.Equal(t, warned, strings.Contains(warnings(t, o, text), "before 7.5"), version)
	}
}

func TestTheReleasedPeerLinesGetWarnings(t *testing.T) {
	lines := linesFor(t, options(false), head+tail)
	released := strings.NewReplacer("connect-timeout=2", "connect-timeout=1",
		"cache_peer_access catalyst deny catalyst_body", "").Replace(lines)
	assert.Empty(t, faults(t, head+released+tail))
	for _, want := range []string{"connect-timeout=1", "a GET with a body"} {
		assert.Contains(t, warnings(t, options(false), head+released+tail), want)
		assert.NotContains(t, warnings(t, options(false), head+lines+tail), want)
	}
}
