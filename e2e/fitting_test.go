package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

func (p *pair) doctor() (string, error) {
	return p.run("doctor", "--squid-conf", p.squid.Dir+"/squid.conf")
}

// works checks that there is a hit, and that neither Squid's parser nor doctor finds fault.
func (p *pair) works(u *user) {
	p.t.Helper()
	parsed, err := exec.CommandContext(p.t.Context(), testenv.Program(p.t, "squid", "/usr/sbin/squid"), "-k", "parse", "-f",
		p.squid.Dir+"/squid.conf").CombinedOutput()
	require.NoError(p.t, err, "%s", parsed)
	assert.NotRegexp(p.t, "ERROR|FATAL", string(parsed))
	u.index("/a.htm")
	assert.Equal(p.t, []string{"/a.htm"}, p.site.prefetched(), "the opened page is read from Squid's cache")
	assert.True(p.t, u.click("/a.htm").hit())
	out, err := p.doctor()
	require.NoError(p.t, err, out)
	assert.Contains(p.t, out, "served by catalyst, as a sibling")
}

func TestLinesFitTheStockFile(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.startStock()
	p.works(p.user(1))
}

func TestLinesFitABumpingSquid(t *testing.T) {
	t.Parallel()
	p := newPair(t).bump("peek step1")
	spliced := newSite(t, p.ca)
	p.port = strings.Replace(p.port, "ssl_bump", "acl bank port "+portOf(spliced.URL)+"\nssl_bump splice bank\nssl_bump", 1)
	tunnelled := p.start().user(3)
	tunnelled.send(spliced.URL + "/big.png")
	tunnelled.client.CloseIdleConnections()
	p.await("the tunnel", func(r *admin.Status) bool { return r.Traffic.Tunnelled.Requests == 1 })
	p.works(p.user(2))
	out, _ := p.doctor()
	assert.Contains(t, out, "over ICAP")
	assert.Regexp(t, `0.0% plain HTTP, \d\.\d% bumped HTTPS, 9\d\.\d% tunnelled`, out)
}

func TestLinesFitNamesPortsAndQuotesThatAreTaken(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.https = true
	p.extra = fmt.Sprintf("acl catalyst_own src 10.0.0.1\r\nacl catalyst2_http \\\r\n port 1\r\nudp_port %s\r\n", portOf(p.squid.ICP)) +
		"cache_peer 127.0.0.1 sibling " + portOf(freeAddress(t)) +
		" 0 no-query no-digest no-netdb-exchange name=catalyst\nconfiguration_includes_quoted_values on\n"
	p.works(p.start().user(2))
}

func TestLinesFitProxyAuthentication(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.extra = "auth_param basic program /usr/lib/squid/basic_fake_auth\nauth_param basic children 1\nacl members proxy_auth REQUIRED"
	p.access = "http_access allow members\nhttp_access deny all\n"
	u := p.start().user(2)
	for _, c := range [][2]string{{"GET ", "max-age=0"}, {"GET ", "only-if-cachedx"}, {"POST ", "only-if-cached"}} {
		assert.Equal(t, 407, p.user(1).send(c[0]+p.site.URL+"/x.htm", "Via: 1.1 catalyst (prefetch)", "Cache-Control: "+c[1]).status,
			"the exception lets nothing out")
	}
	u.proxy.User = url.UserPassword("ada", "secret")
	p.works(u)
}

func TestLinesFitAParentProxy(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	parent, err := sandbox.NewSquid()
	require.NoError(t, err)
	defer parent.Close()
	require.NoError(t, parent.Start(t.Context(),
		parent.Private()+"http_port "+parent.HTTP+"\nacl site port "+portOf(p.site.URL)+"\nhttp_access allow site\n"))
	p.settings["parent-proxy"] = parent.HTTP
	p.extra = "cache_peer 127.0.0.1 parent " + portOf(parent.HTTP) + " 0 no-query no-digest no-netdb-exchange default\nnever_direct allow all"
	p.works(p.start().user(2))
	for _, r := range p.site.seen(func(*http.Request) bool { return true }) {
		assert.Contains(t, r.Header.Get("Via"), "squid", "%s went direct", r.URL)
	}
}

// withWorkers gives Squid two workers.
func (p *pair) withWorkers() *pair {
	const sockets = "/run/squid" // This folder is made at boot, so a container lacks it.
	if _, err := os.Stat(sockets); err != nil {
		if exec.CommandContext(p.t.Context(), "install", "-d", "-o", "proxy", "-g", "proxy", sockets).Run() != nil {
			testenv.Missing(p.t, "workers need "+sockets)
		}
	} else if os.Geteuid() != 0 {
		testenv.Missing(p.t, "only root can start workers, which need "+sockets)
	}
	p.extra += "workers 2\n"
	return p
}

func (p *pair) startWorkers() {
	p.start().await("both workers", func(*admin.Status) bool { return strings.Count(p.squid.Diary(), "Accepting ICP") >= 2 })
}

func TestLinesFitTwoWorkers(t *testing.T) {
	p := newPair(t, "links", "200").withWorkers()
	p.startWorkers()
	paths := series("/%d.htm", 200)
	p.user(2).index(paths...)
	var users sync.WaitGroup
	for part := range slices.Chunk(paths, 50) {
		u := p.user(3)
		users.Go(func() {
			for _, path := range part {
				r, _ := u.try(p.site.URL+path, "Connection: close")
				assert.Equal(t, "<p>"+path, r.body)
			}
		})
	}
	users.Wait()
	traffic := p.await("the lines", func(r *admin.Status) bool { return r.Traffic.Plain.Requests > 200 }).Traffic
	t.Logf("%d hits and %d timeouts in 200 requests", traffic.CatalystHits, traffic.ICPTimeouts)
	assert.Less(t, traffic.ICPTimeouts, int64(2))
	assert.Greater(t, traffic.CatalystHits, int64(198))
	out, err := p.doctor()
	require.NoError(t, err, out)
}

// Here the file that doctor reads is sound, and the running Squid has another.
func TestDoctorFindsFaultsInTheRunningPair(t *testing.T) {
	for want, spoil := range map[string]func(*pair){
		"no feed line arrived":      func(p *pair) { p.edit = without("tcp://") },
		"no ICP query arrived":      func(p *pair) { p.edit = without("icp_port") },
		"cannot read Squid's cache": func(p *pair) { p.edit = func(lines string) string { return lines + "http_access deny catalyst_own\n" } },
		"Squid did not fetch it": func(p *pair) {
			p.edit = strings.NewReplacer("sibling "+portOf(p.settings["http"]), "sibling "+portOf(p.site.URL)).Replace
		},
		"Squid does not answer at": func(p *pair) { p.settings["squid"] = freeAddress(p.t) },
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			p := newPair(t)
			sound, err := p.squidconf()
			require.NoError(t, err)
			spoil(p)
			p.start().write("squid.conf", p.conf(sound))
			out, err := p.doctor()
			require.Error(t, err)
			assert.Regexp(t, "FAULT .*"+want+".*\n +cure: ", out)
		})
	}
}
