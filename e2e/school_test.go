package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/school"
)

// guarded gives a bumping Squid logins and squidGuard.
func (p *pair) guarded() *pair {
	p.helped = true
	p.extra += school.Logins + school.Guard(p.t, p.squid, p.site.URL)
	p.access = "http_access allow signed_in\nhttp_access deny all\n"
	return p
}

// scanning adds c-icap, with a rule that a load cannot satisfy by itself.
func (p *pair) scanning() school.Scanner {
	scanner := school.StartScanner(p.t, p.squid)
	p.extra += scanner.Lines
	p.access += "adaptation_access av allow signed_in\nadaptation_access urls allow all\n"
	return scanner
}

// member returns a user who has signed in to the proxy.
func (p *pair) member(n byte, name string) *user {
	u := p.user(n)
	u.proxy.User = url.UserPassword(name, "secret")
	return u
}

func TestEveryKindOfPageIsAHitBesideFilters(t *testing.T) {
	t.Parallel()
	p := newPair(t, "serve-once", "private", "links", "20").bump("peek step1").guarded()
	scanner := p.scanning()
	kinds := map[string][]string{
		"/fresh": {fresh}, "/unmarked": nil, "/no-cache": {"Cache-Control: no-cache"}, "/view?id=4": nil,
		"/private": {"Cache-Control: private, must-revalidate, max-age=0", "Vary: Accept-Encoding, Cookie"},
		"/old":     {"Cache-Control: max-age=9000000", "Age: 8000000", `ETag: "a"`},
	}
	var targets []string
	for target, fields := range kinds {
		path, _, _ := strings.Cut(target, "?")
		p.site.page(path, images("/a.png")+noise(target, 100_000), fields...)
		targets = append(targets, target)
	}
	p.site.handle("/moved", respond(301, "", fresh, "Location: /fresh"))
	ann, bob := p.start().member(2, "ann lee"), p.member(3, "bob")
	ann.index(append(targets, "/moved")...)

	assert.False(t, bob.click("/unmarked").hit(), "that copy is for another client")
	for target, fields := range kinds {
		before := p.site.count(target)
		r := ann.click(target, analyticsCookie)
		assert.True(t, r.hit() && r.body == images("/a.png")+noise(target, 100_000), target)
		assert.Equal(t, before, p.site.count(target), target)
		want := http.Header{}
		setFields(want, fields)
		assert.Equal(t, want["Vary"], r.header["Vary"], target)
		assert.Contains(t, r.header.Get("Cache-Control"), want.Get("Cache-Control"), target)
		assert.NotContains(t, r.header.Get("Cache-Control"), "s-maxage", target)
	}
	assert.False(t, ann.click("/unmarked").hit(), "a copy is served once")
	assert.True(t, bob.click("/a.png").hit())
	assert.Equal(t, "/fresh", bob.click("/moved").header.Get("Location"))
	r := bob.click("/old", `If-None-Match: "a"`)
	assert.True(t, r.status == http.StatusNotModified && p.site.count("/old") == 1, r.status)
	assert.NotContains(t, r.header.Get("Cache-Control"), "s-maxage")
	assert.Contains(t, scanner.Log(), "RESPMOD 127.0.0.2 ann lee "+p.site.URL+"/private")

	for _, fields := range [][]string{{"Cookie: id=1"}, {"Cache-Control: max-age=0"}, {"Range: bytes=0-9"}, {"Authorization: Basic eDp4"}} {
		assert.False(t, bob.click("/fresh", fields...).hit(), fields)
	}
	long := strings.Repeat("\"", 7000)
	r = p.member(4, "cy").send(p.site.URL+"/a.png", "Cookie: _ga="+long, "Referer: "+long, "User-Agent: "+long,
		"Origin: "+long, "Accept: "+long)
	assert.True(t, r.status == http.StatusOK && p.site.count("/a.png") == 2, "fields that do not fit a question: %d", r.status)

	status := p.status()
	assert.Empty(t, status.Helper.Failed)
	assert.EqualValues(t, status.Helper.Hits, status.Traffic.CatalystHits, "the feed shows each hit once")
	assert.Contains(t, p.must("status"), "served through the filters")
	out, err := p.doctor()
	require.NoError(t, err, out)
	assert.Contains(t, out, "through the helper")
	assert.NotRegexp(t, "ERROR|FATAL|BUG|Unsupported|empty ACL", p.squid.Diary())
}

func TestFiltersGiveEachUserTheirOwnVerdictOnAHit(t *testing.T) {
	t.Parallel()
	p := newPair(t).bump("peek step1").guarded()
	p.scanning()
	p.site.page("/virus", "<p>"+school.Virus, fresh)
	p.site.page("/late-virus", "<p>"+strings.Repeat("word ", 60_000)+school.Virus)
	p.site.page("/by-icap", "<p>page", fresh)
	ann, bob, kiosk := p.start().member(2, "ann"), p.member(3, "bob"), p.member(23, "ann")
	paths := []string{"/forbidden.htm", "/nobob.htm", "/nokiosk.htm", "/by-icap", "/unsafe.htm", "/safe.htm", "/virus", "/late-virus"}
	ann.index(paths...)
	require.ElementsMatch(t, paths, p.site.prefetched(), "catalyst holds them all")

	for u, blocked := range map[*user]string{ann: "/forbidden.htm", bob: "/nobob.htm", kiosk: "/nokiosk.htm"} {
		assert.Equal(t, school.BlockPage, u.click(blocked).header.Get("Location"), blocked)
	}
	resp, err := bob.begin(p.site.URL + "/by-icap") // Squid 5 never ends this block page, so its body is not read.
	require.NoError(t, err)
	assert.Equal(t, http.StatusForbidden, resp.StatusCode)
	require.NoError(t, resp.Body.Close())
	for _, path := range paths[1:4] {
		assert.True(t, ann.click(path).hit(), path)
	}
	r := ann.click("/unsafe.htm")
	assert.True(t, r.hit() && r.body == "<p>/safe.htm", r.body)
	for _, path := range []string{"/virus", "/late-virus"} {
		r, _ := ann.try(p.site.URL + path)
		assert.NotContains(t, r.body, school.Virus, path)
	}
	assert.Equal(t, reason.Counts{reason.Filtered: 2}, p.status().Helper.Failed)
	_, err = p.user(5).try(p.site.URL + "/safe.htm")
	require.ErrorContains(t, err, "Proxy Authentication Required")
}

func TestAUserCannotPoseAsALoadBesideFilters(t *testing.T) {
	t.Parallel()
	p := newPair(t).bump("peek step1").guarded().start()
	p.member(2, "ann").index("/forbidden.htm")
	for _, u := range []*user{p.member(1, "bob"), p.member(3, "bob")} {
		r := u.send(p.site.URL+"/forbidden.htm", "Catalyst-Key: ABCDEFGHIJKLMNOPQRSTUVWXYZ", "X-Forwarded-For: 127.0.0.2")
		assert.Equal(t, http.StatusForbidden, r.status)
	}
	for _, port := range []string{p.settings["icap"], p.settings["http"], p.squid.HTTP} {
		r, err := p.member(3, "bob").try("https://localhost:" + portOf(port) + "/")
		assert.True(t, err != nil || r.status == http.StatusForbidden, "a tunnel to %s: %d", port, r.status)
	}
	assert.Equal(t, 3, strings.Count(string(p.squid.LogText()), "TCP_DENIED 200"), "Squid refused each tunnel")
}

func TestFilteredHitsInEachBumpMode(t *testing.T) {
	for name, rules := range map[string]string{
		"bump": "bump all", "client-first": "client-first all", "server-first": "server-first all", "stare": "stare step1",
		"peek and stare": "peek step1\nacl step2 at_step SslBump2\nssl_bump stare step2",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPair(t).bump(rules).guarded().start()
			p.site.page("/next", "<p>next")
			u := p.member(2, "ann")
			u.index("/next", "/forbidden.htm")
			assert.True(t, u.click("/next").hit())
			assert.Equal(t, http.StatusFound, u.click("/forbidden.htm").status)
			assert.Equal(t, http.StatusOK, u.click("/other.htm").status, "the connection still reaches the origin")
		})
	}
}

func TestFilteredHitsDespiteTheCampusOwnRules(t *testing.T) {
	t.Parallel()
	p := newPair(t).bump("peek step1").guarded()
	p.access += "always_direct allow all\nacl pages urlpath_regex next\ncache deny pages\nsend_hit deny pages\nstore_miss deny pages\n" +
		"adapted_http_access allow signed_in\nadapted_http_access allow localhost\nurl_rewrite_access allow all\n" +
		"acl secret rep_header X-Secret .\nhttp_reply_access deny secret\nfollow_x_forwarded_for deny all\nforwarded_for delete\nvia off\n"
	p.site.page("/next", "<p>next")
	p.site.page("/secret", "<p>secret", fresh, "X-Secret: yes")
	u := p.start().member(2, "ann")
	u.index("/next", "/secret")
	assert.True(t, u.click("/next").hit())
	assert.Equal(t, http.StatusForbidden, u.send(p.site.URL+"/secret").status)
	for _, r := range p.site.seen(func(*http.Request) bool { return true }) {
		assert.Empty(t, r.Header["X-Forwarded-For"], r.URL)
	}
}

func TestAFieldThatAFilterAddsMakesAMiss(t *testing.T) {
	t.Parallel()
	p := newPair(t).bump("peek step1").guarded()
	// squidconf is not shown this line, as it would not be shown a field that an ICAP service adds.
	p.edit = func(lines string) string { return lines + "request_header_add YouTube-Restrict Strict\n" }
	u := p.start().member(2, "ann")
	u.index("/a.htm")
	assert.False(t, u.click("/a.htm").hit())
	assert.Equal(t, reason.Counts{reason.ChangedField: 1}, p.status().Helper.Failed)
}

func TestFilteredHitsWithTwoWorkers(t *testing.T) {
	p := newPair(t, "links", "40", "serve-once", "private").bump("peek step1").guarded().withWorkers()
	p.scanning()
	paths := series("/p%d", 40)
	for _, path := range paths {
		p.site.page(path, images("/shared.png")+path, "Cache-Control: private", "Vary: Cookie")
	}
	p.startWorkers()
	p.member(3, "bob").click("/shared.png")
	u := p.member(2, "ann")
	u.index(paths...)
	for _, path := range paths {
		u.client.CloseIdleConnections() // A new connection may go to the other worker.
		r := u.send(p.site.URL + path)
		assert.Equal(t, images("/shared.png")+path, r.body)
		assert.Equal(t, 1, p.site.count(path), path)
	}
	assert.NotContains(t, p.squid.Diary(), "BUG")
	out, err := p.doctor()
	require.NoError(t, err, out)
	assert.NotContains(t, out, "answer ICP")
}

func TestFilteringGoesOnWhileCatalystIsAway(t *testing.T) {
	t.Parallel()
	p := newPair(t).bump("peek step1").guarded()
	program, err := os.ReadFile(os.Getenv(binaryVariable))
	require.NoError(t, err)
	installed := p.write("installed catalyst", string(program))
	p.edit = strings.NewReplacer(os.Getenv(binaryVariable), installed, patience, "2s").Replace
	u := p.start().member(2, "ann")
	pages := series("/%d.htm", 8)
	u.index(pages...)
	browses := func(page string) {
		t.Helper()
		assert.Equal(t, "<p>"+page, u.send(p.site.URL+page).body)
		assert.Equal(t, 2, p.site.count(page), "it came from the origin")
		assert.Equal(t, school.BlockPage, u.send(p.site.URL+"/forbidden.htm").header.Get("Location"))
	}
	tries := 0
	hitsAgain := func() {
		t.Helper()
		testenv.Await(t, "hits to resume", func() bool {
			tries++
			page := fmt.Sprint("/again", tries, ".htm")
			u.index(page)
			return u.click(page).hit()
		})
	}
	hitsAgain()

	before := p.status().Helper.Requests
	p.signal(syscall.SIGSTOP)
	for _, page := range pages[:4] {
		browses(page)
	}
	p.signal(syscall.SIGCONT)
	asked := p.await("the question", func(r *admin.Status) bool { return r.Helper.Requests > before }).Helper.Requests
	assert.Equal(t, before+1, asked, "only the first request waited for a frozen catalyst")
	hitsAgain()

	p.stop(syscall.SIGKILL)
	browses(pages[4])
	p.serve()
	hitsAgain()

	p.stop(syscall.SIGKILL)
	require.NoError(t, os.Remove(installed))
	p.reconfigure()
	u.client.CloseIdleConnections()
	for _, page := range pages[5:] {
		browses(page)
	}
	assert.Equal(t, 1, strings.Count(p.squid.Diary(), "not found"), "Squid does not start the helper again and again")
}

func TestAnEarlyClickJoinsItsPrefetchBesideFilters(t *testing.T) {
	t.Parallel()
	p := newPair(t).bump("peek step1").guarded().start()
	u, tries := p.member(2, "ann"), 0
	// A click waits only if the site has been quick, which on a busy machine may take several tries.
	testenv.Await(t, "a click that joins its prefetch", func() bool {
		tries++
		path, release, joins := fmt.Sprint("/next", tries), make(chan struct{}), p.status().Answers.Joins
		next := p.site.handle(path, func(w http.ResponseWriter, r *http.Request) {
			<-release
			respond(200, "<p>next")(w, r)
		})
		u.index("/quick" + path + ".htm")
		u.get(p.site.page(fmt.Sprint("/", tries), links(path), fresh))
		testenv.Await(t, "the prefetch", func() bool { return p.site.count(path) == 1 })
		var waiting sync.WaitGroup
		defer waiting.Wait()
		waiting.Go(func() {
			defer close(release)
			p.await("the click", func(r *admin.Status) bool { return r.Answers.Joins > joins || p.site.count(path) > 1 })
		})
		return u.get(next).hit()
	})
}

func TestADryRunBesideFiltersServesNothing(t *testing.T) {
	t.Parallel()
	p := newPair(t).bump("peek step1").guarded().start()
	u := p.member(2, "ann")
	u.index("/stored.htm")
	p.must("set", "dry-run=true")
	assert.False(t, u.click("/stored.htm").hit())
	from := p.site.page("/from", links("/next.htm"), fresh)
	u.open(from)
	u.click("/next.htm", "Referer: "+from)
	assert.Equal(t, []string{"/stored.htm"}, p.site.prefetched())
	assert.Contains(t, p.must("status"), "Dry run: 10 links would serve 100.0% of clicks")
	out, err := p.doctor()
	require.NoError(t, err, out)
}

func TestChromiumGetsHitsAndNothingThatTheFiltersForbid(t *testing.T) {
	t.Parallel()
	p := newPair(t).bump("peek step1").guarded()
	p.scanning()
	p.site.page("/next", "<h1>next</h1>"+images("/a.png")+links("/virus", "/forbidden.htm"))
	p.site.page("/virus", "<p>"+school.Virus, fresh)
	home := p.site.page("/", links("/next"), fresh)
	b := p.start().tab(false)
	testenv.SignInToProxy(b.ctx, t, "ann", "secret")
	follow := func(path, prefetched string) {
		testenv.Await(t, "the prefetch of "+prefetched, func() bool { return slices.Contains(p.site.prefetched(), prefetched) })
		p.idle()
		b.await(`document.querySelector("a[href='` + path + `']")`)
		b.run(`document.querySelector("a[href='` + path + `']").click()`)
	}
	b.run("location = '" + home + "'")
	follow("/next", "/a.png")
	b.await(`document.querySelector("h1") && document.readyState == "complete"`)
	assert.Equal(t, []int{1, 1}, []int{p.site.count("/next"), p.site.count("/a.png")}, "the page and its image were hits")
	follow("/virus", "/forbidden.htm")
	b.await(`location.pathname == "/virus" && document.readyState == "complete"`)
	assert.NotContains(t, b.run("document.documentElement.outerHTML"), school.Virus)
	b.run("location = '/forbidden.htm'")
	b.await(`location.href == "` + school.BlockPage + `" && document.readyState == "complete"`)
}
