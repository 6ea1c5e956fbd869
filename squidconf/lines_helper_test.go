package squidconf

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	logins   = "auth_param basic program /bin/check\nacl staff proxy_auth REQUIRED\nacl lab src 10.1.0.0/16\nacl games dstdomain .games.test\n"
	services = "icap_service av respmod_precache icap://av/\nicap_service av2 respmod_precache icap://av2/\n" +
		"icap_service urls reqmod_precache icap://u/\n"
	filtered = head + logins + services
)

// rules returns those of the lines that start with a text, without it.
func rules(lines, start string) (found []string) {
	for line := range strings.Lines(lines) {
		if rest, ok := strings.CutPrefix(strings.TrimSpace(line), start+" "); ok {
			found = append(found, rest)
		}
	}
	return found
}

func TestALoadIsScannedWheneverItsUserMightBe(t *testing.T) {
	for conf, want := range map[string][]string{
		"adaptation_access av allow all":                                         nil,
		"adaptation_access av allow lab games\nadaptation_access av2 allow all":  nil,
		"adaptation_access av allow staff":                                       {"av allow catalyst_load"},
		"icap_access av deny staff":                                              {"av allow catalyst_load", "av deny !all"},
		"acl_uses_indirect_client off\nadaptation_access av allow lab":           {"av allow catalyst_load"},
		"acl either any-of games staff\nadaptation_access urls allow either":     {"urls allow catalyst_load"},
		"acl seen req_header Cookie .\nadaptation_access av allow seen":          {"av allow catalyst_load"},
		"adaptation_service_chain both av av2\nadaptation_access both allow who": {"both allow catalyst_load"},
	} {
		assert.Equal(t, want, rules(linesFor(t, strict(true), filtered+conf+"\n"+tail), "adaptation_access"), conf)
	}
}

func TestTheHelperIsRefusedWhereALoadCouldNotStandForItsUser(t *testing.T) {
	for _, conf := range []string{
		"store_id_program /bin/ids", "cache_mem 0 MB", "memory_cache_mode disk", "minimum_object_size 1 KB", "memory_cache_shared off\nworkers 2",
		"adaptation_uses_indirect_client off", "adaptation_access av allow staff\nadaptation_access av2 allow all",
		"adaptation_meta X-Group pupils staff", `adaptation_meta X-Who "%{Cookie}>h"`, "miss_access deny staff",
	} {
		assert.Regexp(t, `squid.conf:10: beside content filters.*\n.*warm = true`, refusal(t, strict(true), filtered+conf+"\n"+tail))
	}
	o := strict(true)
	o.Squid, o.Nodes = "10.0.0.9:3128", []string{"a=10.0.0.1", "b=10.0.0.2"}
	assert.Contains(t, refusal(t, o, filtered+tail), "--nodes")
	assert.Contains(t, linesFor(t, strict(true), filtered+"maximum_object_size_in_memory 8 MB\n"+tail), `store_id_extras "4194304 `)
}

func TestTheBlockGoesBeforeTheFirstRuleThatItMustLead(t *testing.T) {
	for conf, want := range map[string]string{
		"http_access deny games\nhttp_access deny !staff\n": "http_access deny !staff",
		"http_access allow lab\n":                           "http_access allow lab",
		"cache deny games\nhttp_access allow staff\n":       "cache deny games",
		"": "http_access deny all",
	} {
		advice := strings.ReplaceAll(linesFor(t, strict(true), filtered+conf+tail), "\n#", "")
		assert.Regexp(t, `Put these lines directly before \S+ \(`+regexp.QuoteMeta(want), advice)
	}
	lines := linesFor(t, strict(true), filtered+"http_access allow lab\n")
	access := rules(lines, "http_access")
	assert.Equal(t, "allow !all", access[len(access)-1], "if the block is put last, strangers are still denied")
}

func TestDoctorNoticesLinesThatNoLongerFit(t *testing.T) {
	o := strict(true)
	const after = "http_access allow staff\n" + tail + "adaptation_access av allow all\n"
	lines := linesFor(t, o, filtered+after)
	bare := regexp.MustCompile(`(?m)^#.*\n`).ReplaceAllString(lines, "")
	for _, c := range [][2]string{
		{filtered + lines + after, ""},
		{filtered + bare + after + "access_log daemon:/second.log squid !catalyst_own !catalyst_load\n", ""},
		{filtered + lines + strings.Replace(after, "av allow all", "av allow staff", 1), "`adaptation_access av allow catalyst_load`"},
		{filtered + bare + after + "always_direct allow games\n", "`always_direct deny catalyst_keyed`"},
		{filtered + "url_rewrite_access allow all\n" + lines + after, "squid.conf:10: this rule comes before"},
		{filtered + lines + after + "cache_mem 0\n", "stay in Squid's memory"},
		{filtered + strings.ReplaceAll(lines, "helper 127.0.0.1:3153", "helper 127.0.0.1:3999") + after, "wrong address"},
		{filtered + lines + after + "store_id_bypass off\n", "store_id_bypass"},
	} {
		found, _ := findings(t, o, c[0])
		assert.Equal(t, c[1] == "", found == "", found)
		assert.Contains(t, found, c[1])
	}
}

func TestGeneratingAgainKeepsTheNamesThatTheAdminUses(t *testing.T) {
	const parent = "cache_peer p parent 8080 0 no-query\n"
	first := linesFor(t, options(true), filtered+tail+parent)
	const advised = "cache_peer_access p deny catalyst_keyed\n"
	require.Contains(t, first, "#   "+advised)
	_, warned := findings(t, options(true), filtered+first+tail+parent)
	assert.Contains(t, warned, "a load can go to this parent")
	_, warned = findings(t, options(true), filtered+first+tail+parent+advised)
	assert.NotContains(t, warned, "a load can go to this parent")
	again := linesFor(t, options(true), filtered+first+tail+parent+advised)
	assert.Equal(t, strings.SplitN(first, "\n\n", 2)[1], strings.SplitN(again, "\n\n", 2)[1])
}
