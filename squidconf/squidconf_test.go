package squidconf

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	head = "http_port 3128\naccess_log daemon:/logs/own.log\n"
	tail = "http_access allow localhost\nhttp_access deny all\n"
)

func options(https bool) Options {
	return Options{
		Despite: []string{"cache_peer"}, HTTP: "127.0.0.1:3150", ICP: "127.0.0.1:3151", Feed: "127.0.0.1:3152", ICAP: "127.0.0.1:3153",
		Squid: "127.0.0.1:3128", SquidICP: "127.0.0.1:3130", HTTPS: https,
	}
}

// read reads squid.conf from among the files, which are given as names and texts.
func read(t testing.TB, text string, others ...string) (*Config, error) {
	t.Helper()
	dir := t.TempDir()
	for file := range slices.Chunk(append(others, "squid.conf", text), 2) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, file[0]), []byte(file[1]), 0o600))
	}
	return Read(filepath.Join(dir, "squid.conf"))
}

func linesFor(t *testing.T, o Options, text string) string {
	t.Helper()
	c, err := read(t, text)
	require.NoError(t, err)
	lines, err := Lines(o, c)
	require.NoError(t, err)
	return lines
}

func faults(t *testing.T, text string) (found []string) {
	t.Helper()
	c, err := read(t, text)
	require.NoError(t, err)
	findings, err := Check(options(false), c)
	require.NoError(t, err)
	for _, f := range findings {
		require.NotEmpty(t, f.Cure)
		if f.Fault {
			found = append(found, f.Problem)
		}
	}
	return found
}

func TestAFilterIsFoundWhereverItHides(t *testing.T) {
	const filter = "url_rewrite_program /bin/filter\n"
	for text, want := range map[string]string{
		"\r\n\t redirect_program /bin/filter\r\n":                           "squid.conf:2 has redirect_program",
		"icap_service \\\n# a comment\n  av respmod_precache icap://av/":    "squid.conf:1 has icap_service",
		"ecap_service f reqmod_precache ecap://f":                           "squid.conf:1 has ecap_service",
		"\ufeffhttp_access2 deny all":                                       "squid.conf:1 has http_access2",
		"include none*.cfg \"*.inc\"":                                       "b.inc:2 has url_rewrite_program",
		"workers 2\nif ${process_number} = 2\n" + filter + "endif":          "squid.conf:3 has",
		"if false\nif true\nelse\nendif\nelse\n" + filter + "endif":         "squid.conf:6 has",
		beginMark + "\n" + filter + endMark:                                 "squid.conf:2 has",
		head + "if 1 = 2\n" + filter + "endif\n# " + filter + "include a.*": "",
	} {
		c, err := read(t, text, "a.inc", "", "b.inc", "\n"+filter)
		require.NoError(t, err, text)
		lines, err := Lines(options(true), c)
		require.NoError(t, err)
		assert.Equal(t, want != "", strings.Contains(lines, "\nstore_id_program "), text)
		assert.Equal(t, want == "", strings.Contains(lines, "\nicap_service "), text)
		hinting := options(true)
		hinting.Hints = true
		if _, err = Lines(hinting, c); want == "" {
			require.NoError(t, err)
		} else {
			require.ErrorContains(t, err, want)
		}
	}
	_, err := Lines(options(true), nil)
	require.ErrorContains(t, err, "--squid-conf")
}

func TestAFileThatCannotBeReadWholeIsAnError(t *testing.T) {
	for text, want := range map[string]string{
		"\ninclude missing.conf": "squid.conf:2: open missing.conf", "include squid.conf": "loop", "if true\n": "no endif",
		"endif": "has no if", "if maybe\nendif": "a condition is", "# nothing\n": "no directive",
	} {
		_, err := read(t, text)
		assert.ErrorContains(t, err, want)
	}
}

func TestLinesFitTheFile(t *testing.T) {
	for text, c := range map[string]struct{ has, lacks string }{
		head + tail:                              {"\nicp_port 3130\n", "\nhttp_access|/var/log"},
		"http_port 3128":                         {"\naccess_log \\w+:/var/log/squid/access.log", "\nhttp_access"},
		"icp_port 3999":                          {"--squid-icp 127.0.0.1:3999", "\nicp_port|log_icp_queries"},
		"workers 3\nicp_port 3150":               {"= 2\nicp_port 3152\n(?s:.*)= 3\nicp_port 3153\n", "icp_port 315[01]"},
		"workers 2\nicp_port 4${process_number}": {"--dports 41,42", "\nicp_port"},
		"cache_peer p parent 8080 3130":          {"\nminimum_icp_query_timeout 50", "\nicp_query_timeout"},
		"acl catalyst_host dst ::1":              {"name=catalyst2\n", "catalyst_"},
		"\nminimum_direct_rtt 400":               {`above this block:[\s#]+\S+squid.conf:2`, "Warning"},
		"forwarded_for delete":                   {"\nrequest_header_add X-Forwarded-For .* catalyst_to_sibling\n", "forwarded_for on"},
		"acl u proxy_auth REQUIRED\nhttp_access deny !u\n" + tail: {`before[\s#]+\S+squid.conf:2(?s:.*)\nhttp_access allow`, "_https"},
	} {
		lines := linesFor(t, options(false), text)
		assert.Regexp(t, c.has, lines)
		assert.NotRegexp(t, c.lacks, lines)
		assert.NotRegexp(t, `\n\n[^#]`, lines, "each line has its reason")
	}
}

func TestTheAdviceToMoveTheLogWarnsOfLosingICPQueries(t *testing.T) {
	const log, warning = "\naccess_log stdio:/var/log/own.log", "set `log_icp_queries off`"
	unfolded := func(text string) string { return strings.ReplaceAll(linesFor(t, options(false), text), "\n# ", " ") }
	assert.Contains(t, unfolded("icp_port 3999"+log), warning)
	assert.NotContains(t, unfolded("icp_port 3999\nlog_icp_queries off"+log), warning)
	assert.NotContains(t, unfolded("http_port 3128"+log), warning)
}

func TestGeneratingAgainGivesTheSameLines(t *testing.T) {
	body := func(lines string) string { return strings.SplitN(lines, "\n\n", 2)[1] }
	first := linesFor(t, options(true), head+tail)
	again := linesFor(t, options(true), head+first+tail)
	assert.Equal(t, body(first), body(again))
	assert.Contains(t, again, "Replace the earlier block")
	assert.Regexp(t, ownPattern, accesslog.Via)
}

func TestSoundFilesHaveNoFault(t *testing.T) {
	comments := regexp.MustCompile(`(?m)^#.*\n`)
	for _, extra := range []string{
		"", "workers 4", "icp_port 3999\ncache_peer b sibling 3128 3130", "forwarded_for truncate",
		"cache_peer p parent 8080 0 no-query\nnever_direct allow all", "acl own dstdomain .example.edu\nalways_direct allow own\ncache deny own",
		"acl u proxy_auth REQUIRED", "icp_query_timeout 80", "forwarded_for off", "url_rewrite_program /bin/filter",
		"follow_x_forwarded_for allow localhost", "client_netmask 255.255.255.255", "# Ge\xe4ndert",
	} {
		for _, https := range []bool{false, true} {
			before, after := head+extra+"\n", "http_access allow u\n"+tail
			lines := linesFor(t, options(https), before+after)
			assert.Empty(t, faults(t, before+lines+after), extra)
			assert.Empty(t, faults(t, before+comments.ReplaceAllString(lines, "")+after), extra)
		}
	}
}

func TestEachFaultIsFound(t *testing.T) {
	sound := head + linesFor(t, options(true), head+tail) + "END\n" + tail
	for _, c := range [][3]string{ // Each case is the old text, its replacement and the fault.
		{"minimum_direct_rtt 0", "", "minimum_direct_rtt"},
		{"END", "minimum_direct_hops 4", "minimum_direct_hops"},
		{"icp_port 3130", "", "no icp_port"},
		{"END", "udp_incoming_address 127.0.0.1", "udp_incoming_address"},
		{"END", "icp_access allow all", "exposes"},
		{"icp_query_timeout 50", "", "icp_query_timeout"},
		{"icp_query_timeout 50", "icp_query_timeout 2000", "every miss wait"},
		{"END", "always_direct allow all", "always_direct"},
		{"END", "acl lan src 10.0.0.0/8\nalways_direct allow lan", "always_direct"},
		{"END", "never_direct allow all", "never_direct"},
		{"END", "no_cache deny all", "cache deny"},
		{"END", "forwarded_for off", "not told the real client"},
		{"END", "forwarded_for transparent", "not told the real client"},
		{"END", "request_header_access X-Forwarded-For deny all", "not told the real client"},
		{"END", "client_netmask 255.255.255.0", "client_netmask"},
		{"END", "follow_x_forwarded_for allow localhost", "not told the real client"},
		{"END", "workers 2", "share one icp_port"},
		{"END", "acl u proxy_auth REQUIRED\nhttp_access allow u", "proxy authentication"},
		{"\ncache_peer 127", "\n#", "no cache_peer"},
		{"sibling 3150", "sibling 3160", "wrong HTTP port 3160"},
		{"3150 3151", "3150 3161", "wrong ICP port 3161"},
		{"sibling 3150", "parent 3150", "forwards nothing"},
		{"3151 proxy-only", "3151", "proxy-only"},
		{" no-digest", "", "digest"},
		{" no-digest", " no-digest no-query", "no-query"},
		{"catalyst allow catalyst_http\n", "catalyst deny catalyst_http\n", "cache_peer_access"},
		{"http_port 3128", "http_port 10.0.0.1:8080", "no ordinary http_port"},
		{"http_port 3128", "http_port 3128 intercept", "no ordinary http_port"},
		{"END", "cache_peer 127.0.0.1 sibling 3150 3151 name=catalyst", "twice"},
		{"access_log tcp", "#", "no access_log"},
		{"tcp://", "udp://", "udp://"},
		{":3152", ":3162", "wrong port"},
		{" on-error=drop", "", "on-error"},
		{`"%>ru"`, "%ru", "logformat"},
		{"END", "buffered_logs on", "buffered_logs"},
		{"http_port 3128", "http_port 3128\naccess_log none all", "access_log none"},
		{"END", "url_rewrite_program /bin/filter", "url_rewrite_program"},
		{"END", "icap_service av respmod_precache icap://127.0.0.1:1344/av", "icap_service"},
		{":3153", ":3163", "wrong address"},
		{" bypass=on", "", "bypass=on"},
		{"on-overload=bypass", "on-overload=wait", "busy"},
		{" catalyst_spare_up\n", "\n", "crash"},
		{"catalyst_any allow", "catalyst_icap allow", "crash"},
		{"icap_enable on", "", "icap_enable"},
		{"END", "icap_send_client_ip off", "adaptation_send_client_ip"},
		{"END", "icap_io_timeout 1 minute", "icap_io_timeout"},
		{"END", "icap_io_timeout 1 seconds", "cuts hits short"},
	} {
		require.Contains(t, sound, c[0])
		found := faults(t, strings.Replace(sound, c[0], c[1], 1))
		if assert.Len(t, found, 1, c[2]) {
			assert.Contains(t, found[0], c[2])
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(head + "workers 2\nif ${process_number} = 1\nacl a src \"x\" \\\n 'y'\nelse\ncache_peer h sibling 3150\nendif\nhttp_access allow a")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "include") || strings.Contains(text, `"/`) {
			return // An include could name any file on this machine.
		}
		if c, err := read(t, text); err == nil {
			_, err = Check(options(false), c)
			require.NoError(t, err)
			_, err = Lines(options(false), c)
			require.NoError(t, err)
		}
	})
}

func TestEachNodeIsWrittenAndChecked(t *testing.T) {
	o := options(true)
	o.Squid, o.Nodes = "10.0.0.9:3128", []string{"a=10.0.0.1", "b=10.0.0.2"}
	lines := linesFor(t, o, head+tail)
	assert.Contains(t, lines, "acl catalyst_host src 10.0.0.1 10.0.0.2\n")
	assert.Regexp(t, `saddr 10.0.0.1 accept\n.* saddr 10.0.0.2 accept\n.* udp dport 3130 drop\n`, lines)
	assert.Regexp(t, `-j DROP\n#\s+iptables -I INPUT -s 10.0.0.1,10.0.0.2 -p udp --dport 3130 -j ACCEPT`, lines)
	for removed, want := range map[string]string{"": "", "cache_peer 10.0.0.2": "catalyst at 10.0.0.2",
		"access_log tcp://10.0.0.1": "feed at 10.0.0.1:3152"} {
		c, err := read(t, head+strings.Replace(lines, "\n"+removed, "\n#", 1)+tail)
		require.NoError(t, err)
		findings, err := Check(o, c)
		require.NoError(t, err)
		findings = slices.DeleteFunc(findings, func(f Finding) bool { return !f.Fault })
		if want == "" {
			assert.Empty(t, findings)
		} else if assert.Len(t, findings, 1) {
			assert.Contains(t, findings[0].Problem, want)
		}
	}
}

func TestBehindAFilterTheLogAndICAPMustNameTheRealClient(t *testing.T) {
	for _, name := range []string{"log_uses_indirect_client", "adaptation_uses_indirect_client"} {
		before := head + "follow_x_forwarded_for allow localhost\n" + name + " off\n"
		found := faults(t, before+linesFor(t, options(true), before+tail)+tail)
		require.Len(t, found, 1)
		assert.Contains(t, found[0], name)
	}
}

func TestAFeedThatKnowsLessOfCookiesIsOnlyAWarning(t *testing.T) {
	extended := options(false)
	extended.HarmlessCookies = []string{"lb_route"}
	current := linesFor(t, options(false), head+tail)
	for lines, want := range map[string]string{
		strings.Replace(current, accesslog.FeedFormat(2, accesslog.NoRoute), accesslog.FeedFormat(1, accesslog.NoRoute),
			1): "does not say which cookies",
		linesFor(t, extended, head+tail): "is not catalyst's",
	} {
		assert.Empty(t, faults(t, head+lines+tail))
		assert.Contains(t, warnings(t, options(false), head+lines+tail), want)
		assert.NotContains(t, warnings(t, options(false), head+current+tail), want)
	}
}

func warnings(t *testing.T, o Options, text string) (all string) {
	t.Helper()
	c, err := read(t, text)
	require.NoError(t, err)
	findings, err := Check(o, c)
	require.NoError(t, err)
	for _, f := range findings {
		if !f.Fault {
			all += f.Problem + "\n"
		}
	}
	return all
}

func TestDoctorChecksTheLinesForEachListedDomain(t *testing.T) {
	const bumping = head + "http_port 3129 ssl-bump\nssl_bump bump all\n"
	listing := func(rules ...string) Options {
		o := options(false)
		o.Speculate = rules
		return o
	}
	lines := linesFor(t, listing("wiki.a.test/doku.php?id=", "a.test", "b.test"), bumping+tail)
	assert.Contains(t, lines, "acl catalyst_listed dstdomain -n .a.test .b.test\n")
	assert.NotContains(t, linesFor(t, listing("a.test"), bumping+"miss_access allow localhost\n"+tail), "\nmiss_access")
	for _, c := range []struct{ conf, rule, want string }{
		{bumping + lines, "x.b.test/wiki/", ""},
		{bumping + lines, "c.test", "does not cover c.test"},
		{bumping + linesFor(t, options(true), bumping+tail), "a.test", "no reply_header_add gives browsers the rules"},
		{bumping + strings.ReplaceAll(lines, "prefetchCache", "x"), "a.test", "drop prefetched pages"},
		{head + lines, "a.test", "does not bump"},
		{bumping + strings.ReplaceAll(lines, "\nmiss_access", "\n#"), "a.test", "prefetches go unchecked"},
	} {
		conf, err := read(t, c.conf+tail)
		require.NoError(t, err)
		findings, err := Check(listing(c.rule), conf)
		require.NoError(t, err)
		findings = slices.DeleteFunc(findings, func(f Finding) bool { return !f.Fault })
		if assert.Equal(t, c.want == "", len(findings) == 0, findings) && c.want != "" {
			assert.Contains(t, findings[0].Problem, c.want)
		}
	}
	for _, rule := range []string{"/wiki/", "*", "wiki*.a.test", "http://a.test", "a b"} {
		_, err := Lines(listing(rule), nil)
		assert.ErrorContains(t, err, "--speculate", rule)
	}
}

// The manual's commands are run against a real firewall, so this test extends that to the printed ones.
func TestTheFirewallCommandsAreThoseOfTheManual(t *testing.T) {
	page, err := os.ReadFile("../docs/join.md")
	require.NoError(t, err)
	commands := regexp.MustCompile(`(?m)^#\s+((?:nft|ip6?tables) .*)$`).FindAllStringSubmatch(linesFor(t, strict(false), head+tail), -1)
	require.Len(t, commands, 5)
	for _, command := range commands {
		assert.Contains(t, string(page), "\n"+command[1]+"\n")
	}
}
