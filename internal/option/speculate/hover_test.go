package speculate_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/option/speculate"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

// refusal returns why a client's prefetch would be refused.
func (b *browsers) refusal(client int, target string, fields ...string) reason.Reason {
	before := b.Speculation.Stats().NotOffered
	_, refused := b.Speculation.Answer(request(client, target, append(fields, "Sec-Purpose: prefetch", `Sec-Speculation-Tags: "catalyst"`)...))
	for why, n := range b.Speculation.Stats().NotOffered {
		if n > before[why] {
			require.True(b.t, refused)
			return why
		}
	}
	require.False(b.t, refused)
	return reason.None
}

func TestEveryLinkWaitsForThePointerHoweverManyThereAre(t *testing.T) {
	var targets []string
	for n := range 300 {
		targets = append(targets, fmt.Sprint("/t/", n))
	}
	b := newBrowsers(t, map[string]string{"/start": "<nav>" + campus.Links("/news") + "</nav><main>" + campus.Links(targets...)}, "links", "5")
	assert.Equal(t, "/t/0 /t/1 | /news "+strings.Join(targets[2:], " "), b.walk(1, "/start"))
	assert.Equal(t, reason.None, b.refusal(1, "/t/299"))
	assert.Equal(t, reason.Unseen, b.refusal(1, "/t/300"))
}

func TestEachPrefetchUnderAPathIsCheckedWhenItArrives(t *testing.T) {
	b := newBrowsers(t, nil, "speculate", "a.test/course/,a.test/course/view.php?id=", "deny", "/course/exam")
	b.Robots = "User-agent: *\nDisallow: /course/private"
	require.Equal(t, "| /course/* /course/view.php?id=* !*?*&*", b.walk(1, "/course/start"))
	for target, want := range map[string]reason.Reason{
		"/course/week1": reason.None, "/COURSE/Week1": reason.None, "/course/view.php?id=4": reason.None,
		"/course/4/delete": reason.ActionPath, "/course/logout": reason.ActionPath, "/course/view.php?id=4&action=delete": reason.ActionPath,
		"/course/view.php?id=4&sesskey=a1": reason.Token, "/course/3f9a8c7d6e5b4a39281706f5e4d3c2b1": reason.Token,
		"/course/notes.pdf": reason.Download, "/course/exam": reason.Denied, "/course/private/4": reason.Robots,
		"/course/view.php?id=4&section=2": reason.NotListed, "/course/week1?page=2": reason.NotListed, "/news": reason.NotListed,
	} {
		assert.Equal(t, want, b.refusal(1, target), target)
	}
	assert.Equal(t, reason.NoRules, b.refusal(2, "/course/week1"), "this client was given no rules")
	b.Wait(time.Hour)
	assert.Equal(t, reason.NoRules, b.refusal(1, "/course/week1"))
}

func TestWhatTheAnonymousCopyForbidsIsExcludedFromAPath(t *testing.T) {
	b := newBrowsers(t, map[string]string{
		"/w/start": `<a href=/w/7>Delete</a><a href=/w/menu hidden>Owls</a><a href=/w/8><i class=bin></i></a>` + campus.Links("/w/a"),
	}, "speculate", "a.test/w/")
	assert.Equal(t, "/w/a | /w/* !/w/7 !/w/8", b.walk(1, "/w/start"))
	assert.Equal(t, reason.ActionText, b.refusal(1, "/w/7", "Referer: "+site+"/w/start"))
	assert.Equal(t, reason.ActionText, b.refusal(1, "/w/7"))
	assert.Equal(t, reason.None, b.refusal(1, "/w/menu"))
}

func TestAPrefetchIsMatchedToItsPageAmongManyAtOneAddress(t *testing.T) {
	b := newBrowsers(t, map[string]string{"/start": campus.Links("/a"), "/last": campus.Links("/b")})
	b.walk(1, "/start /p1 /p2 /p3 /p4 /p5 /p6 /p7 /last /p8")
	assert.Equal(t, reason.None, b.refusal(1, "/a", "Referer: "+site+"/start"))
	assert.Equal(t, reason.Unseen, b.refusal(1, "/b", "Referer: "+site+"/start"))
	assert.Equal(t, reason.None, b.refusal(1, "/b", "Referer: "+site+"/"), "the site's policy hides the page")
}

func TestAPathWorksWhereEvenRobotsTxtIsBehindTheLogin(t *testing.T) {
	for status, want := range map[int]string{http.StatusFound: "| /course/*", http.StatusInternalServerError: ""} {
		b := newBrowsers(t, nil, "speculate", "a.test,a.test/course/")
		b.RobotsStatus = status
		assert.Equal(t, want, b.walk(1, "/course/start"))
		assert.Equal(t, want != "", b.refusal(1, "/course/week1") == reason.None)
		assert.Empty(t, b.Prefetches)
	}
}

func TestAPageIsReadAnonymouslyOnlyWhileThatYieldsSomething(t *testing.T) {
	reads := func(fields, prefix string, settings ...string) int {
		b := newBrowsers(t, nil, settings...)
		for n := range 10 {
			b.pages[fmt.Sprint(prefix, n)] = campus.Page{Fields: fields, Body: campus.Links(prefix + "next")}
			b.walk(1, fmt.Sprint(prefix, n))
		}
		return len(b.Prefetches)
	}
	assert.Equal(t, 10, reads(noStore, "/w/", "speculate", "a.test/w/"))
	assert.Equal(t, 10, reads(noStore, "/w/", "speculate-at-once", "0"), "a bare domain offers only the links of the copy")
	assert.Zero(t, reads(noStore, "/w/", "speculate", "a.test/w/", "speculate-at-once", "0"))
	assert.Zero(t, reads("Cache-Control: no-cache", "/w/", "speculate", "a.test/w/", "speculate-at-once", "0"), "nor is it put on trial")
	assert.Equal(t, 3, reads(noStore, "/course/", "speculate", "a.test/course/"), "each reading ends at the login")
}

// renewing makes every page set the session's cookie again.
func (b *browsers) renewing(paths ...string) {
	for _, path := range paths {
		b.pages[path] = campus.Page{Fields: noStore + "|Set-Cookie: user=next", Body: campus.Links(paths...)}
	}
}

func TestARenewedSessionTakesNoURLOut(t *testing.T) {
	b := newBrowsers(t, nil, "speculate", "a.test/w/")
	b.renewing("/w/a", "/w/b", "/w/c")
	b.walk(1, "/w/a /w/a /w/a")
	assert.Equal(t, reason.SideEffect, b.refusal(1, "/w/a"), "one page is no habit")
	for visit := range 3 {
		b.walk(visit, "/w/b")
		for _, target := range []string{"/w/a", "/w/c"} {
			assert.NotEmpty(t, b.prefetch(visit, target), target)
		}
	}
	b.pages["/w/c"] = campus.Page{Status: http.StatusFound, Fields: "Location: /w/a|Set-Cookie: user=next"}
	b.send(request(1, "/w/c"))
	assert.Equal(t, reason.SideEffect, b.refusal(1, "/w/c"), "a redirect still does")
}

func TestACookieOnOnlySomePagesIsNoRenewal(t *testing.T) {
	b := newBrowsers(t, nil, "speculate", "a.test/w/")
	b.renewing("/w/dark", "/w/light")
	b.walk(1, "/w/a /w/dark /w/b /w/light /w/c")
	assert.Equal(t, reason.SideEffect, b.refusal(1, "/w/dark"))
	assert.Equal(t, accesslog.PlainMark, b.Speculation.CookieMark(request(1, "/w/a")))
}

func TestAHarmlessCookieTakesNoURLOut(t *testing.T) {
	b := newBrowsers(t, nil, "speculate", "a.test/w/")
	b.walk(1, "/w/a /w/b")
	b.Engine.Observe(&accesslog.Record{
		Time: b.Now(), Client: campus.Address(1), Method: http.MethodGet, URL: site + "/w/c", Status: http.StatusOK, Result: "TCP_MISS",
		ContentType: "text/html", Destination: "document", Cookie: true, SetCookie: true, SetsHarmless: true,
	}, 0)
	assert.Equal(t, reason.None, b.refusal(1, "/w/c"))
}

func TestOnlyARequestThatSeemsToBeNoActionMayRenewWithoutClearing(t *testing.T) {
	b := newBrowsers(t, nil, "speculate", "a.test,a.test/w/", "deny", "/logoff")
	b.renewing("/w/a", "/w/b", "/news")
	b.walk(1, "/w/a /w/b")
	for _, c := range []struct {
		target, dest string
		want         bool
	}{
		{"/w/c", "document", true}, {"/w/c", "empty", true}, {"/news", "document", true},
		{"/avatar/7?size=80", "image", true}, {"/theme.css", "style", true},
		{"/w/logout", "document", false}, {"/bye", "document", false}, {"/poll", "empty", false}, {"/logout.png", "image", false},
		{"/index.php?action=logout", "image", false}, {"/w/c?do=x", "document", false}, {"/logoff", "image", false},
	} {
		want := map[bool]string{true: accesslog.RenewalMark}[c.want]
		assert.Equal(t, want, b.Speculation.CookieMark(request(1, c.target, "Sec-Fetch-Dest: "+c.dest)), c)
	}
}

func TestAClosedMenuWaitsForThePointerButNoOtherHiddenLinkDoes(t *testing.T) {
	b := newBrowsers(t, map[string]string{
		"/start": "<nav><ul hidden><li>" + campus.Links("/news") + "</ul></nav><main><a href=/trap hidden>Owls</a>" + campus.Links("/a"),
	}, "policy", "order")
	assert.Equal(t, "/a | /news", b.walk(1, "/start"))
}

func TestTheBrowserItselfKeepsThePlainestActionsOutOfAPattern(t *testing.T) {
	b := newBrowsers(t, nil, "speculate", "a.test/wiki/", "speculate-at-once", "0")
	resp, _ := b.Speculation.Answer(request(1, b.send(request(1, "/wiki/Start"))))
	assert.Contains(t, string(resp.Body), `[href*=\"logout\" i]`)
	assert.Equal(t, reason.None, b.refusal(1, "/wiki/Naval_ships"))
	assert.Equal(t, reason.ActionPath, b.refusal(1, "/wiki/Naval_destroyers"),
		"the browser would not ask, so status must not blame the pointer")
}

func TestStatusSaysWhyASiteGainsNothing(t *testing.T) {
	b := newBrowsers(t, map[string]string{
		"/forum/index.php": campus.Links("/forum/viewtopic.php?f=1&t=2", "/forum/help", "/logout", "/shop") +
			`<a href=/forum/7 rel=nofollow>Owls</a>`,
	}, "speculate", "a.test/forum/")
	for _, target := range []string{"/forum/viewtopic.php?f=1&t=2", "/forum/viewtopic.php?f=1&t=3", "/forum/ann/posts?page=2", "/forum/help",
		"/forum/7", "/forum/search.php?q=owls", "/forum/ann/list.php?id=1"} {
		b.send(request(1, "/forum/index.php"))
		b.send(request(1, target, "Referer: "+site+"/forum/index.php"))
	}
	stats := b.Speculation.Stats()
	assert.Equal(t, reason.Counts{reason.NotListed: 14, reason.ActionPath: 7, reason.NoFollow: 7}, stats.NotOffered)
	assert.Equal(t, reason.Counts{reason.NotListed: 4, reason.NoPointer: 1, reason.NoFollow: 1, reason.Query: 1}, stats.ClicksMissed)
	require.Equal(t, []speculate.Unspelled{
		{Rule: "a.test/forum/", Add: "a.test/forum/viewtopic.php?f=*&t=", Clicks: 2},
		{Rule: "a.test/forum/", Add: "a.test/forum/*/list.php?id=", Clicks: 1},
		{Rule: "a.test/forum/", Add: "a.test/forum/*?page=", Clicks: 1},
	}, stats.Unspelled)

	b.ForgetSite("a.test")
	assert.Empty(t, b.Speculation.Stats().Unspelled)
	b.Configure(campus.Settings(t, "speculate", "a.test/forum/,"+stats.Unspelled[0].Add+","+stats.Unspelled[2].Add))
	b.walk(1, "/forum/index.php")
	assert.Equal(t, reason.None, b.refusal(1, "/forum/viewtopic.php?f=8&t=9"), "the advice works")
	assert.Equal(t, reason.None, b.refusal(1, "/forum/bob/posts?page=3"))
}

func TestExplainAgreesWithWhatABrowserIsGiven(t *testing.T) {
	targets := []string{"/w/a", "/w/moved", "/w/b", "/w/c", "/w/private", "/w/7", "/news"}
	body := campus.Links(targets...) + "<a href=/w/7>Delete</a>"
	for _, settings := range [][]string{
		{}, {"speculate", "a.test/w/"}, {"speculate", "a.test/w/", "speculate-at-once", "0"}, {"links", "0"}, {"dry-run", "true"},
	} {
		b := newBrowsers(t, map[string]string{"/w/start": body}, settings...)
		b.Robots = "User-agent: *\nDisallow: /w/private"
		b.pages["/w/moved"] = campus.Page{Status: http.StatusFound, Fields: "Location: /w/a"}
		b.send(request(1, "/w/moved"))
		ticket := b.send(request(2, "/w/start"))

		extractor := campus.Settings(t).Extractor
		content, _, err := extractor.Extract(site+"/w/start", http.StatusOK, http.Header{"Content-Type": {"text/html"}}, []byte(body))
		require.NoError(t, err)
		require.Equal(t, pagelinks.Exclusions{{URL: site + "/w/7", Reason: reason.ActionText}}, content.Excluded)
		e := b.Speculation.Explain(&speculate.Question{URL: site + "/w/start", Content: *content})
		given := `{"prefetch":[]}`
		if ticket != "" {
			resp, _ := b.Speculation.Answer(request(2, ticket))
			given = string(resp.Body)
			assert.Contains(t, e.NotOffered, speculate.LeftOut{URL: site + "/w/moved", Reason: reason.SideEffect})
		}
		assert.JSONEq(t, given, string(e.Rules), settings)
		var allowed []weburl.URL
		for _, target := range targets {
			if b.refusal(2, target) == reason.None {
				allowed = append(allowed, weburl.URL(site+target))
			}
		}
		assert.ElementsMatch(t, allowed, append(e.AtOnce, e.OnHover...), settings)
	}
}
