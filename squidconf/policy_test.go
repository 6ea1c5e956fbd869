package squidconf

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/testenv"
)

func strict(https bool) Options {
	o := options(https)
	o.Despite = nil
	return o
}

// findings returns the faults and the warnings of a file, as text.
func findings(t *testing.T, o Options, text string) (faults, warnings string) {
	t.Helper()
	c, err := read(t, text)
	require.NoError(t, err)
	found, err := Check(o, c)
	require.NoError(t, err)
	for _, f := range found {
		line := fmt.Sprintf("%s: %s. %s\n", filepath.Base(f.Where), f.Problem, f.Cure)
		if f.Fault {
			faults += line
		} else {
			warnings += line
		}
	}
	return faults, warnings
}

func refusal(t *testing.T, o Options, text string) string {
	t.Helper()
	c, err := read(t, text)
	require.NoError(t, err)
	_, err = Lines(o, c)
	require.Error(t, err, text)
	return err.Error()
}

func TestALineThatChangesPagesNeedsAChoice(t *testing.T) {
	for _, line := range []string{
		"request_header_add YouTube-Restrict Strict", "request_header_access User-Agent deny all", "header_access All deny all",
		"request_header_access referer allow localhost", "cache_peer filter.test parent 8080 0 no-query default",
		"neighbor_type_domain cache.test parent .games.test", "hosts_file /nowhere/safe.hosts", "dns_nameservers 192.0.2.53",
		"tcp_outgoing_address 192.0.2.1", "tcp_outgoing_mark 7", "sslcrtvalidator_program /bin/check", "tls_outgoing_options min-version=1.3",
	} {
		before := head + line + "\n"
		assert.Regexp(t, `squid.conf:3: .*\n.*--through-squid.*--despite `, refusal(t, strict(false), before+tail))
		found, _ := findings(t, strict(false), before+linesFor(t, strict(false), head+tail)+tail)
		assert.Contains(t, found, "squid.conf:3: ", line)

		through, despite := strict(false), strict(false)
		through.ThroughSquid, despite.Despite = true, strings.Fields(line)[:1]
		for _, o := range []Options{through, despite} {
			if strings.Contains(line, "localhost") && o.ThroughSquid {
				continue // Users are treated differently from catalyst, which another test covers.
			}
			found, warned := findings(t, o, before+linesFor(t, o, before+tail)+tail)
			assert.Empty(t, found, line)
			assert.NotContains(t, warned, "squid.conf:3", line)
		}
	}
}

func TestALineThatOnlyLimitsIsNamed(t *testing.T) {
	for _, line := range []string{
		"http_access deny games", "http_access deny !games", "url_rewrite_program /bin/filter", "icap_service av respmod_precache icap://av/",
		"http_reply_access deny games", "reply_body_max_size 1 MB", "miss_access deny games", "ssl_bump terminate games", "delay_pools 1",
		"tcp_outgoing_dscp 8", "append_domain .college.test", "via off", "offline_mode on", "store_id_program /bin/ids",
		"dns_nameservers 127.0.0.99",
	} {
		before := head + "acl games dstdomain .games.test\n" + line + "\n"
		lines := linesFor(t, strict(false), before+tail)
		assert.Regexp(t, `Note: \S+squid.conf:4:`, strings.ReplaceAll(lines, "\n#", ""), line)
		found, warned := findings(t, strict(false), before+lines+tail)
		assert.Empty(t, found, line)
		assert.Contains(t, warned, "squid.conf:4: ", line)
	}
}

func TestALineThatIsNoPolicyIsNotNamed(t *testing.T) {
	for _, line := range []string{
		"hosts_file /etc/hosts", "request_header_access From deny all", "request_header_access User-Agent allow all", "via on", "delay_pools 0",
		"request_header_replace User-Agent x", "tls_outgoing_options cafile=/ca.pem min-version=1.2", "ssl_bump splice all",
		"http_reply_access allow all",
		"acl Safe_ports port 80\nhttp_access deny !Safe_ports\nhttp_access deny manager\nhttp_access deny to_localhost",
		"cache_peer b sibling 3128 3130", "cache_peer p parent 8080 0 no-query\ncache_peer_access p deny all",
	} {
		assert.NotContains(t, linesFor(t, strict(false), head+line+"\n"+tail), "Note:", line)
	}
	proxied := strict(false)
	proxied.Proxied = true
	assert.NotContains(t, linesFor(t, proxied, head+"cache_peer p parent 8080 0 no-query\n"+tail), "Note:")

	lines, err := Lines(strict(false), nil)
	require.NoError(t, err)
	assert.Contains(t, lines, "no filter or other policy was checked")
	proxied.Despite = []string{"host_file"}
	_, err = Lines(proxied, nil)
	require.ErrorContains(t, err, "--despite host_file")
}

func TestAReverseProxyIsRefused(t *testing.T) {
	const site = "http_port 80 accel defaultsite=www.test\ncache_peer 10.0.0.5 parent 8080 0 no-query originserver\n"
	assert.Contains(t, refusal(t, options(false), site+"http_port 127.0.0.1:3128\n"+tail), "reverse proxy")
	assert.NotEmpty(t, linesFor(t, options(false), site+head+tail), "this one is a forward proxy too")
}

func TestNoLineCanStopSquidFromStarting(t *testing.T) {
	o := strict(true)
	o.ThroughSquid = true
	for i := range 300 {
		o.HarmlessCookies = append(o.HarmlessCookies, fmt.Sprint("campus_cookie_", i))
	}
	lines := linesFor(t, o, "url_rewrite_program /bin/filter\ncoredump_dir /nowhere/squid/var/cache/squid\n"+tail)
	assert.Contains(t, lines, "\naccess_log stdio:/nowhere/squid/var/logs/access.log logformat=squid on-error=drop")
	o.ThroughSquid = false
	for i := range 300 {
		o.Speculate = append(o.Speculate, fmt.Sprint("site", i, ".test"))
	}
	for line := range strings.Lines(lines + linesFor(t, o, head+tail)) {
		require.LessOrEqual(t, len(line), 1000)
	}
	folder := t.TempDir()
	assert.Contains(t, linesFor(t, strict(false), "cache_log "+folder+"/cache.log\n"), "\naccess_log daemon:"+folder+"/access.log squid\n")
	assert.Contains(t, linesFor(t, strict(false), head+"buffered_logs on\n"), "buffered_logs holds")
}

func TestASquidThatSharesItsStoreIsNotAskedOverICP(t *testing.T) {
	for _, line := range []string{"workers 2\n", "cache_dir rock /cache 100\n"} {
		assert.NotContains(t, linesFor(t, strict(false), head+line+tail), "\nicp_access")
		assert.Contains(t, linesFor(t, strict(false), head+line+"icp_access allow localhost\n"+tail), "\nicp_access deny catalyst_host\n")
		_, warned := findings(t, strict(false), head+line+linesFor(t, strict(false), head+line+tail)+"icp_access allow localhost\n"+tail)
		assert.Contains(t, warned, "logs a bug")
	}
}

func TestTheManualHasTheTableOfPolicies(t *testing.T) {
	table := "| Directive | What it does | With direct fetches | With `--through-squid` |\n|---|---|---|---|\n"
	for _, p := range policies() {
		direct, through := "Warning", "Applied"
		if p.weight == changes {
			direct = "**Refused**"
		}
		if p.remains != "" {
			through = p.remains
		}
		table += fmt.Sprintf("| `%s` | It %s | %s | %s |\n", strings.Join(p.directives, "`, `"), p.effect, direct, through)
	}
	testenv.Generated(t, "../docs/policies.md", "policies", table)
}
