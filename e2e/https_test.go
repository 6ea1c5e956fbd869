package e2e

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/catalyst/catalyst/internal/base/reason"
)

func TestBumpedRequestsGetTheSameRulesOverICAP(t *testing.T) {
	t.Parallel()
	p := newPair(t).bump("peek step1")
	// Send POSTs to the ICAP service too.
	p.edit = strings.NewReplacer("catalyst_https catalyst_get", "catalyst_https").Replace
	p.start()
	body := noise("page", 3<<20)
	p.site.page("/page", body, fresh, `ETag: "v1"`, "Content-Type: text/plain")
	p.site.handle("/old", respond(301, "", fresh, "Location: /page"))
	p.site.handle("/echo", func(w http.ResponseWriter, r *http.Request) {
		text, _ := io.ReadAll(r.Body)
		_, _ = w.Write(text)
	})
	p.user(2).index("/page", "/old")
	u := p.user(3)
	r := u.click("/page")
	assert.True(t, r.hit() && r.body == body)
	r = u.click("/page", "Range: bytes=0-9")
	assert.True(t, r.hit() && r.status == http.StatusPartialContent && r.body == body[:10], r.status)
	r = u.click("/page", `If-None-Match: "v1"`)
	assert.True(t, r.hit() && r.status == http.StatusNotModified, r.status)
	r = u.click("/old")
	assert.True(t, r.hit() && r.header.Get("Location") == "/page", r.status)
	assert.False(t, u.click("/page", "Cookie: id=1").hit())
	assert.False(t, u.click("/page", "Range: bytes=5-9").hit(), "Squid would break it off")

	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, p.site.URL+"/echo", strings.NewReader(body))
	require.NoError(t, err)
	resp, err := u.client.Do(req)
	require.NoError(t, err)
	defer resp.Body.Close()
	echoed, _ := io.ReadAll(resp.Body)
	assert.Equal(t, sha256.Sum256([]byte(body)), sha256.Sum256(echoed))
}

func TestASlowClientOutlastsTheICAPTimeout(t *testing.T) {
	body, rest := newPair(t, "max-object-size", "60MB", "max-rate", "0").bump("peek step1").start().user(2).beginLargeHit()
	time.Sleep(4 * time.Second) // This delay is what is being tested.
	n, err := io.Copy(io.Discard, rest)
	require.NoError(t, err)
	assert.EqualValues(t, len(body), n)
}

func TestHTTPSIsNotPrefetchedWhenNobodyCouldBeServed(t *testing.T) {
	p := start(t, "scope", "any")
	secure := newSite(t, p.ca)
	p.user(2).index(secure.URL + "/a.htm")
	assert.Empty(t, secure.seen(func(*http.Request) bool { return true }))
	assert.Equal(t, reason.Counts{reason.NoHTTPS: 1}, p.status().Prefetch.Skipped)
}

func TestAnOriginWithABadCertificateIsNotStored(t *testing.T) {
	t.Parallel()
	p := newPair(t).bump("peek step1")
	delete(p.settings, "ca-file")
	p.start().user(2).index("/a.htm")
	assert.Equal(t, reason.Counts{reason.Certificate: 1}, p.status().Prefetch.Skipped)
}

// filter makes Squid send any URL with "blocked" in it to a notice.
func (p *pair) filter() {
	notice := newSite(p.t, nil).page("/notice", "no", fresh)
	p.extra = "url_rewrite_children 1\nurl_rewrite_program " + p.write("filter", `#!/bin/sh
while read -r url rest; do
	case "$url" in *blocked*) echo 'OK status=302 url="`+notice+`"' ;; *) echo ERR ;; esac
done
`)
}

func TestABlockedURLStaysBlocked(t *testing.T) {
	check := func(t *testing.T, p *pair) (allowed reply) {
		u := p.start().user(2)
		u.index("/blocked.htm", "/allowed.htm")
		assert.Equal(t, http.StatusFound, u.click("/blocked.htm").status)
		allowed = u.click("/allowed.htm")
		assert.Equal(t, 1, p.site.count("/allowed.htm"))
		return allowed
	}
	t.Run("as a sibling", func(t *testing.T) {
		t.Parallel()
		p := newPair(t)
		p.filter()
		assert.True(t, check(t, p).hit())
		assert.Equal(t, 1, p.site.count("/blocked.htm"), "it is in the store, and still not served")
	})
	t.Run("with --warm", func(t *testing.T) {
		t.Parallel()
		p := newPair(t, "warm", "true").bump("peek step1")
		p.filter()
		assert.True(t, check(t, p).logged.SquidHit())
		assert.Zero(t, p.site.count("/blocked.htm"))
	})
}

// A filter forces SafeSearch by rewriting a URL inside Squid, unseen by the browser.
func TestARewrittenURLGetsTheRewrittenPage(t *testing.T) {
	check := func(t *testing.T, p *pair) {
		p.extra = "url_rewrite_children 1\nurl_rewrite_program " + p.write("filter", `#!/bin/sh
while read -r url rest; do
	case "$url" in */search) echo "OK rewrite-url=\"$url-safe\"" ;; *) echo ERR ;; esac
done
`)
		p.site.page("/search", "everything", fresh)
		p.site.page("/search-safe", "filtered", fresh)
		u := p.start().user(2)
		u.index("/search", "/allowed.htm")
		require.Equal(t, 1, p.site.count("/search"), "catalyst holds the page that the filter would replace")
		assert.Equal(t, "filtered", u.click("/search").body)
		assert.True(t, u.click("/allowed.htm").hit())
	}
	t.Run("as a sibling", func(t *testing.T) {
		t.Parallel()
		check(t, newPair(t))
	})
	t.Run("through the helper", func(t *testing.T) {
		t.Parallel()
		p := newPair(t).bump("peek step1")
		p.helped = true
		check(t, p)
	})
}

// BenchmarkICAPMiss times the reply to Squid's question about a URL that is
// not held. With no pause, 16 connections use all the CPU there is.
func BenchmarkICAPMiss(b *testing.B) {
	p := newPair(b)
	p.serve()
	head := "GET https://a.test/absent HTTP/1.1\r\nHost: a.test\r\nUser-Agent: " + strings.Repeat("x", 120) + "\r\nCookie: " +
		strings.Repeat("x", 400) + "\r\n\r\n"
	request := fmt.Appendf(nil, "REQMOD icap://h/reqmod ICAP/1.0\r\nX-Client-IP: 10.0.0.1\r\nAllow: 204\r\nEncapsulated: req-hdr=0, "+
		"null-body=%d\r\n\r\n%s", len(head), head)
	for _, load := range []struct {
		conns int
		pause time.Duration
	}{{1, 0}, {16, 2 * time.Millisecond}, {16, 0}} {
		conns := load.conns
		b.Run(fmt.Sprint(conns, " connections, pause ", load.pause), func(b *testing.B) {
			times := make([][]time.Duration, conns)
			var askers errgroup.Group
			for i := range conns {
				askers.Go(func() error {
					conn, err := new(net.Dialer).DialContext(b.Context(), "tcp", p.settings["icap"])
					if err != nil {
						return err
					}
					defer conn.Close()
					reply := make([]byte, 512)
					for range b.N/conns + 1 {
						start := time.Now()
						_, _ = conn.Write(request)
						if _, err := conn.Read(reply); err != nil || !bytes.HasPrefix(reply, []byte("ICAP/1.0 204")) {
							return errors.Join(err, errors.New("no 204"))
						}
						times[i] = append(times[i], time.Since(start))
						time.Sleep(load.pause)
					}
					return nil
				})
			}
			require.NoError(b, askers.Wait())
			all := slices.Sorted(slices.Values(slices.Concat(times...)))
			b.ReportMetric(float64(all[len(all)/2].Microseconds()), "p50-µs")
			b.ReportMetric(float64(all[len(all)*99/100].Microseconds()), "p99-µs")
		})
	}
}

func TestAHitLeavesTheUsersConnectionOpen(t *testing.T) {
	p := newPair(t).bump("peek step1").start()
	u, paths := p.user(2), series("/%d.htm", 10)
	u.index(paths...)
	for _, path := range paths {
		require.True(t, u.click(path).hit())
	}
	assert.LessOrEqual(t, strings.Count(string(p.squid.LogText()), " CONNECT "), 1)
}
