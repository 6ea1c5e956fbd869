package e2e

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/testenv/school"
)

// echo sets up a page that shows the fields with which it was requested. It has no lifetime.
func (s *site) echo(path string, fields ...string) {
	s.handle(path, func(w http.ResponseWriter, r *http.Request) {
		var values []string
		for _, name := range fields {
			values = append(values, r.Header.Get(name))
		}
		respond(200, strings.Join(values, ","))(w, r)
	})
}

func TestAFetchThroughSquidHasItsFieldsAndIsServedOnce(t *testing.T) {
	t.Parallel()
	test := func(t *testing.T, p *pair) {
		p.extra += "request_header_add YouTube-Restrict Strict\nrequest_header_access User-Agent deny all\n" +
			"request_header_replace User-Agent Browser/1\n" +
			"acl pupils src 127.0.0.3\nrequest_header_add X-Pupil yes pupils\n"
		p.site.echo("/next", "YouTube-Restrict", "User-Agent", "X-Pupil", "Catalyst-Fetch")
		u, pupil := p.start().member(2, "ann"), p.member(3, "bob")
		u.index("/next", "/shared.htm?id=1")
		r := u.click("/next")
		assert.True(t, r.hit())
		assert.Equal(t, "Strict,Browser/1,,", r.body)
		assert.Empty(t, r.header["Catalyst-Fetched"])
		assert.True(t, u.click("/shared.htm?id=1").hit(), "it went into catalyst's store, and not into Squid's")
		pupil.index("/next")
		assert.Equal(t, "Strict,Browser/1,yes,", pupil.click("/next").body)
		out, err := p.doctor()
		require.NoError(t, err, out)
		assert.Contains(t, out, "fetches go through Squid")
		assert.NotRegexp(t, "ERROR|FATAL|BUG|subnetwork", p.squid.Diary())
	}
	bothSchemes(t, test, "through-squid", "true")
	t.Run("helper", func(t *testing.T) { test(t, newPair(t, "through-squid", "true").bump("peek step1").guarded()) })
}

func TestNoBlockedFetchLeavesSquidAndNoBlockPageIsStored(t *testing.T) {
	t.Parallel()
	p := newPair(t, "through-squid", "true").bump("peek step1").guarded()
	scanner := p.scanning()
	p.extra += "acl games urlpath_regex games\nacl chat urlpath_regex chat\ndeny_info 302:" + p.site.URL + "/notice.htm chat\n" +
		"acl secret rep_header X-Secret .\nhttp_reply_access deny secret\n"
	p.access = "http_access deny !signed_in\nhttp_access deny games\nhttp_access deny chat\n" + p.access
	p.site.page("/virus", "<p>"+school.Virus, fresh)
	p.site.page("/secret", "<p>secret", fresh, "X-Secret: yes")
	u := p.start().member(2, "ann")
	u.index("/games.htm", "/chat.htm", "/forbidden.htm", "/unsafe.htm", "/secret", "/virus", "/fine.htm", "/view.htm?id=1")

	assert.ElementsMatch(t, []string{"/safe.htm", "/secret", "/virus", "/fine.htm"}, p.site.prefetched())
	status := p.status()
	assert.Equal(t, reason.Counts{reason.SquidRefused: 6}, status.Prefetch.NotStored)
	assert.Equal(t, 2, status.Store.Objects)
	assert.Contains(t, scanner.Log(), "REQMOD 127.0.0.1 - "+p.site.URL+"/fine.htm", "a fetch has catalyst's address, and no name")
	assert.True(t, u.click("/fine.htm").hit())
	r, _ := u.try(p.site.URL + "/virus")
	assert.NotContains(t, r.body, school.Virus)
}

func TestWarmingKeepsASiteBlockedThatIsDeniedAfterTheLogin(t *testing.T) {
	t.Parallel()
	p := newPair(t, "warm", "true").bump("peek step1")
	p.extra = school.Logins + "acl games urlpath_regex games\n"
	p.access = "http_access deny !signed_in\nhttp_access deny games\nhttp_access allow signed_in\nhttp_access deny all\n"
	p.start().member(2, "ann").index("/games.htm", "/fine.htm")
	assert.Equal(t, []string{"/fine.htm"}, p.site.prefetched())
}

func TestSquidResolvesAFetchAndAnAddressIsRefusedThere(t *testing.T) {
	t.Parallel()
	p := newPair(t, "through-squid", "true", "scope", "any")
	allowed, closed := newSiteAt(t, "127.0.0.1"), newSiteAt(t, "127.0.0.9")
	p.extra = "hosts_file " + p.write("hosts", "127.0.0.1 open.invalid\n127.0.0.9 closed.invalid\n") + "\n"
	target := func(host string, s *site) string { return "http://" + host + ":" + portOf(s.URL) + "/a.htm" }
	u := p.start().user(2)
	u.index(target("open.invalid", allowed), target("closed.invalid", closed))
	assert.True(t, u.open(target("open.invalid", allowed)).hit())
	assert.Empty(t, closed.seen(func(*http.Request) bool { return true }))
	assert.Equal(t, reason.Counts{reason.SquidRefused: 1}, p.status().Prefetch.Skipped)
}

func TestAFetchThroughSquidPassesItsParentFilter(t *testing.T) {
	t.Parallel()
	p := newPair(t, "through-squid", "true")
	parent, err := sandbox.NewSquid()
	require.NoError(t, err)
	defer parent.Close()
	rules := "\nacl games urlpath_regex games\nacl site port " + portOf(p.site.URL) + "\nhttp_access allow site !games\n"
	require.NoError(t, parent.Start(t.Context(), parent.Private()+"http_port "+parent.HTTP+rules))
	p.extra = "cache_peer 127.0.0.1 parent " + portOf(parent.HTTP) + " 0 no-query no-digest no-netdb-exchange default\nnever_direct allow all"
	u := p.start().user(2)
	u.index("/games.htm", "/fine.htm")
	assert.True(t, u.click("/fine.htm").hit())
	assert.Equal(t, http.StatusForbidden, u.click("/games.htm").status)
	assert.Zero(t, p.site.count("/games.htm"))
}

func TestAFetchIsRefusedWhileSquidLacksItsLines(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	lines, err := p.squidconf()
	require.NoError(t, err)
	p.settings["through-squid"] = "true"
	p.serve()
	p.startSquid(p.conf(lines))
	p.user(2).index("/a.htm")
	assert.Len(t, p.site.seen(func(*http.Request) bool { return true }), 1, "only the user reached the site")
	assert.Contains(t, p.must("status"), "Squid lacks the lines for --through-squid")
	out, err := p.doctor()
	require.Error(t, err)
	assert.Contains(t, out, "cannot fetch through Squid")
}

func TestAHiddenAddressStillGetsHitsAndReachesNoSite(t *testing.T) {
	for name, extra := range map[string]string{
		"off": "forwarded_for off\nvia off\nrequest_header_access X-Forwarded-For deny all", "delete": "forwarded_for delete",
		"by ACL": "acl partner dstdomain .partner.test\nrequest_header_access X-Forwarded-For allow partner\n" +
			"request_header_access X-Forwarded-For deny all",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPair(t)
			p.extra = extra
			p.site.page("/next", "<p>next")
			u := p.start().user(2)
			u.index("/next")
			assert.False(t, p.user(3).click("/next").hit(), "Squid goes to the site after catalyst's refusal")
			assert.True(t, u.click("/next").hit())
			assert.Empty(t, p.site.seen(func(r *http.Request) bool { return len(r.Header["X-Forwarded-For"]) > 0 }))
			out, err := p.doctor()
			require.NoError(t, err, out)
		})
	}
}

func TestDoctorBesideAListOfAllowedSites(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.access = "acl approved dstdomain -n 127.0.0.1\nhttp_access deny !approved\n" + p.access
	p.works(p.start().user(2))

	p.write("squid.conf", p.conf(without("allow catalyst_host catalyst_get catalyst_probe")(p.must("squidconf", "--squid-conf",
		p.write("own.conf", p.conf(""))))))
	p.reconfigure()
	out, err := p.doctor()
	require.NoError(t, err, out)
	assert.Contains(t, out, "answers a probe with status 403")
}

// This Squid denies every request, with a status that says which ACL matched. So nothing is dialled.
func TestThroughSquidsACLsRefuseJustWhatTheGuardDoes(t *testing.T) {
	t.Parallel()
	p := newPair(t, "through-squid", "true", "allow-net", "10.1.0.0/16,fd00:1::/32", "deny-net", "10.1.2.0/24,2606:4700::/32")
	lines, err := p.squidconf()
	require.NoError(t, err, lines)
	acls := regexp.MustCompile(`(?m)^acl catalyst_(refused|public).*\n`).FindAllString(lines, -1)
	require.NoError(t, p.squid.Start(t.Context(), p.squid.Private()+p.port+strings.Join(acls, "")+`
		acl gone src 127.0.0.0/8
		acl missing src 127.0.0.0/8
		deny_info 410:ERR_ACCESS_DENIED gone
		deny_info 404:ERR_ACCESS_DENIED missing
		http_access deny catalyst_refused gone
		http_access deny catalyst_public missing
		http_access deny all
	`))
	for want, hosts := range map[int]string{
		http.StatusGone: `0.0.0.0 0.1.2.3 10.0.0.1 10.1.2.3 10.2.0.0 127.0.0.2 169.254.0.1 192.168.1.1 224.0.0.1 255.255.255.254
			[::] [::1] [::2] [::ffff:10.0.0.1] [64:ff9b::1] [2001:db8::1] [2606:4700::1] [fc00::1] [fe80::1] [ff02::1]`,
		http.StatusNotFound:  "1.0.0.1 9.255.255.255 11.0.0.0 223.0.0.1 [2000::1] [2606:4701::1] [2a00::1]",
		http.StatusForbidden: "10.1.0.1 10.1.3.0 [fd00:1::1]",
	} {
		for host := range strings.FieldsSeq(hosts) {
			assert.Equal(t, want, p.user(2).send("http://"+host+"/").status, host)
		}
	}
	assert.NotRegexp(t, "subnetwork|overlap|Ignoring|ignored", p.squid.Diary())
}
