package e2e

import (
	"cmp"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

// speculating is a pair whose site makes a no-store page for each user. Its title has the path, the user and a version.
type speculating struct {
	*pair
	version atomic.Int64
}

func newSpeculating(t *testing.T, rule string, settings ...string) *speculating {
	t.Helper()
	s := &speculating{pair: newPair(t, append(settings, "speculate", rule, "policy", "learned")...).bump("peek step1")}
	s.site.page("/login", "<title>in</title>", "Set-Cookie: user=ann; Path=/")
	s.site.page("/bye", "<title>out</title>", "Set-Cookie: user=; Max-Age=0; Path=/")
	s.site.handle("/save", func(w http.ResponseWriter, r *http.Request) {
		s.version.Add(1)
		respond(http.StatusOK, "<title>saved</title>")(w, r)
	})
	return s
}

// personal serves a page whose body is anonymous, or own for a user who is signed in.
func (s *speculating) personal(path, anonymous, own string) string {
	return s.site.handle(path, func(w http.ResponseWriter, r *http.Request) {
		user, body := "nobody", anonymous
		if c, err := r.Cookie("user"); err == nil {
			user, body = c.Value, cmp.Or(own, anonymous)
		}
		respond(http.StatusOK, fmt.Sprintf("<title>%s %s %d</title>%s", path, user, s.version.Load(), body), "Cache-Control: no-store")(w, r)
	})
}

// signedIn opens a page in a Chromium that has signed in.
func (s *speculating) signedIn(page string) tab {
	b := s.chromium(s.site.URL + "/login")
	b.await(`document.title == "in"`)
	b.run(fmt.Sprintf("location = %q", page))
	return b
}

// withCookie returns the targets of the site's requests that had the user's cookie, and were or were not prefetches.
func (s *speculating) withCookie(prefetch bool) []string {
	var targets []string
	s.site.seen(func(r *http.Request) bool {
		if strings.Contains(r.Header.Get("Cookie"), "user=") && (r.Header.Get("Sec-Purpose") != "") == prefetch && r.URL.Path != "/favicon.ico" {
			targets = append(targets, r.URL.RequestURI())
		}
		return false
	})
	slices.Sort(targets)
	return targets
}

func (s *speculating) awaitMade(n uint64) {
	s.t.Helper()
	s.await("the browser's prefetches", func(r *admin.Status) bool { return r.Speculation.Made == n })
}

// awaitRules returns the URL of a page's rules, and the rules once catalyst has chosen them. A test that plays the browser
// must wait for them as a browser does, since catalyst refuses a prefetch that it has not offered yet.
func (u *user) awaitRules(page reply) (url string, rules reply) {
	u.t.Helper()
	url = u.site.URL + strings.Trim(page.header.Get("Speculation-Rules"), `"`)
	testenv.Await(u.t, "the page's rules", func() bool {
		rules = u.get(url)
		return rules.status == http.StatusOK && strings.Contains(rules.body, "href_matches")
	})
	return url, rules
}

func (b tab) follow(href, title string) {
	b.t.Helper()
	b.run(fmt.Sprintf(`[...document.links].find(a => a.getAttribute("href") == %q).click()`, href))
	b.await(fmt.Sprintf("document.title.startsWith(%q)", title))
}

func TestChromiumReusesANoStorePageAndFetchesNoActionLink(t *testing.T) {
	s := newSpeculating(t, "localhost")
	const odd = "/a:b(c)*+"
	const actions = `<a href=/logout>Bye</a><a href=/t/1>Delete</a><a href=/t/2 data-method=post>Owls</a><a href=/t/3 ` +
		`rel=nofollow>Owls</a><a href="/view.php?id=4">Owls</a>`
	home := s.personal("/home", actions+links(odd, "/second", "/third"),
		actions+`<a href=/only-mine>Owls</a><a href="/a:bcc">Owls</a>`+links(odd, "/second", "/third"))
	s.personal(odd, links("/t/5", "/t/6"), `<a href=/t/5 data-method=delete>Owls</a>`+links("/t/6"))
	s.personal("/t/6", "", "")
	s.personal("/second", "", "")
	s.start()

	b := s.signedIn(home)
	s.awaitMade(2)
	b.follow(odd, odd)
	assert.Equal(t, odd+" ann 0", b.run("document.title"))
	assert.Equal(t, "navigational-prefetch", b.run(`performance.getEntriesByType("navigation")[0].deliveryType`))
	s.awaitMade(3) // The prefetched page has rules of its own.
	r := s.status()
	assert.True(t, r.Speculation.Used == 1 && r.History.Clicks == 2 && r.Traffic.Views == 2, "%+v %+v %+v", r.Speculation,
		r.History, r.Traffic)
	assert.Equal(t, []string{odd, "/second", "/t/6"}, s.withCookie(true))
	assert.Equal(t, []string{"/home"}, s.withCookie(false))
	assert.Empty(t, s.site.seen(func(r *http.Request) bool { return r.Header.Get(accesslog.RulesHeader) != "" }))
	assert.Contains(t, s.must("status"), "3 pages prefetched")
	out, err := s.run("doctor", "--squid-conf", filepath.Join(s.squid.Dir, "squid.conf"))
	require.NoError(t, err, out)
}

func TestAPrefetchedPageDoesNotOutliveAChange(t *testing.T) {
	const post = `const f = document.createElement("form"); f.method = "post"; f.action = "/save"; document.body.append(f); f.submit()`
	for name, c := range map[string]struct {
		otherTab     bool
		script, want string
	}{
		"an edit by a script":        {false, `fetch("/save", {method: "POST"}).then(() => document.title = "saved")`, "/next ann 1"},
		"signing out by a script":    {false, `fetch("/bye").then(() => document.title = "out")`, "/next nobody 0"},
		"an edit in another tab":     {true, post, "/next ann 1"},
		"signing out in another tab": {true, `location = "/bye"`, "/next nobody 0"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSpeculating(t, "localhost")
			home := s.personal("/home", links("/next"), "")
			s.personal("/next", "", "")
			s.start()
			b := s.signedIn(home)
			s.awaitMade(1)
			acting := b
			if c.otherTab {
				ctx, closeTab := chromedp.NewContext(b.ctx)
				defer closeTab()
				require.NoError(t, chromedp.Do(ctx, chromedp.Navigate(s.site.URL+"/other.htm")))
				acting = tab{t, ctx}
			}
			acting.run("(() => {" + c.script + "})()")
			acting.await(`["saved", "out"].includes(document.title)`)
			b.follow("/next", "/next")
			assert.Equal(t, c.want, b.run("document.title"))
		})
	}
}

func TestAPrefetchFollowsNoRedirectAndIsNotOfferedAgain(t *testing.T) {
	s := newSpeculating(t, "localhost")
	home := s.personal("/home", links("/short", "/near", "/next"), "")
	s.personal("/next", "", "")
	s.site.handle("/short", respond(http.StatusFound, "", "Location: "+strings.Replace(s.site.URL, "localhost", "127.0.0.1", 1)+"/t/9"))
	s.site.handle("/near", respond(http.StatusFound, "", "Location: /t/9"))
	s.start()
	b := s.signedIn(home)
	s.await("the refusal", func(r *admin.Status) bool { return r.Speculation.Made == 2 && r.Speculation.Refused > 0 })
	b.run("location.reload()")
	s.awaitMade(3)
	assert.Equal(t, []string{"/near", "/next", "/short"}, s.withCookie(true))
	assert.Zero(t, s.site.count("/t/9"))
}

func TestTheRulesWaitForASlowSite(t *testing.T) {
	s := newSpeculating(t, "localhost")
	s.personal("/next", "", "")
	home := s.site.handle("/home", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") == "" {
			testenv.Await(t, "the first wait to end", func() bool {
				return slices.ContainsFunc(s.squid.Log(), func(r *accesslog.Record) bool { return r.Status == http.StatusTemporaryRedirect })
			})
		}
		respond(http.StatusOK, links("/next"), "Cache-Control: no-store")(w, r)
	})
	s.start()
	s.signedIn(home)
	s.awaitMade(1)
}

func TestOnlyListedPagesGetRulesAndNoneOnceCatalystStops(t *testing.T) {
	t.Parallel()
	s := newSpeculating(t, "localhost/wiki/")
	page, other := s.personal("/wiki/a", links("/wiki/b", "/shop"), ""), s.personal("/shop", links("/wiki/b"), "")
	own := s.site.page("/wiki/own", links("/wiki/b"), `Speculation-Rules: "/own.json"`)
	u := s.start().user(2)
	field := func(url string, fields ...string) string {
		return strings.Join(u.get(url, append(fields, navigating, "Cookie: user=ann")...).header.Values("Speculation-Rules"), ",")
	}
	rules, given := u.awaitRules(u.get(page, navigating, "Cookie: user=ann"))
	assert.Contains(t, given.body, `"/wiki/b"`)
	assert.NotContains(t, given.body, "shop")
	assert.JSONEq(t, `{"prefetch":[]}`, s.user(3).get(rules).body, "another client")
	assert.Empty(t, field(other))
	assert.Empty(t, field(page, "Save-Data: on"))
	assert.Empty(t, field(page, accesslog.RulesHeader+`: "/forged"`))
	assert.Equal(t, `"/own.json"`, field(own))
	assert.Empty(t, field(s.site.page("/wiki/robots", links("/wiki/b"), "X-Robots-Tag: noindex, nofollow")))
	prefetch := func(url string) int {
		return u.get(url, navigating, "Cookie: user=ann", "Referer: "+page, "Sec-Purpose: prefetch", `Sec-Speculation-Tags: "catalyst"`).status
	}
	assert.Equal(t, http.StatusOK, prefetch(s.personal("/wiki/b", "", "")))
	assert.Equal(t, http.StatusServiceUnavailable, prefetch(other))
	assert.Equal(t, http.StatusForbidden, prefetch(newSite(t, nil).URL+"/a.htm"), "catalyst is not asked about this one")
	for _, tags := range []string{`"catalyst-storefront"`, `"my catalyst"`, `null, "xcatalyst"`} {
		assert.Equal(t, http.StatusOK, u.get(other, navigating, "Sec-Purpose: prefetch", "Sec-Speculation-Tags: "+tags).status,
			"the site's own tag: %s", tags)
	}

	s.stop(syscall.SIGKILL)
	refusal := u.get(other, navigating, `Sec-Speculation-Tags: "shop", "catalyst"`)
	assert.Contains(t, refusal.header.Values("Vary"), "*", "so no service worker can store the refusal")
	assert.Equal(t, http.StatusForbidden, prefetch(s.site.URL+"/wiki/b"))
	assert.Empty(t, field(page))
	assert.Equal(t, http.StatusForbidden, u.get(rules).status)
	assert.Equal(t, `"prefetchCache"`, u.get("POST "+s.site.URL+"/save").header.Get("Clear-Site-Data"))
	assert.Empty(t, s.site.seen(func(r *http.Request) bool { return strings.HasPrefix(r.URL.Path, accesslog.RulesPath) }))
}

func TestChromiumPrefetchesNothingThroughAServiceWorker(t *testing.T) {
	s := newSpeculating(t, "localhost/wiki/")
	// This worker drops our tag, and follows a redirect with the user's cookies.
	s.site.page("/sw.js", `onfetch = e => { if (e.request.url.endsWith("/b")) e.respondWith(fetch(e.request.url)) }`,
		"Content-Type: text/javascript")
	first := s.site.page("/first", `<script>navigator.serviceWorker.register("/sw.js"); navigator.serviceWorker.ready.then(() `+
		`=> document.title = "ready")</script>`)
	page := s.personal("/wiki/a", links("/wiki/b"), "")
	s.start()
	b := s.signedIn(first)
	b.await(`document.title == "ready"`)
	b.run(fmt.Sprintf("location = %q", page))
	b.await(`document.title.startsWith("/wiki/a")`)
	b.await("navigator.serviceWorker.controller")
	assert.Empty(t, s.user(2).get(page, navigating, "Cookie: user=bob").header.Values("Speculation-Rules"))
	assert.Zero(t, s.status().Speculation.Pages)
}

func TestChromiumObeysEveryKindOfUnsafeMarkupOnItsUsersOwnPage(t *testing.T) {
	s := newSpeculating(t, "localhost")
	var targets []string
	own := ""
	for i, markup := range []string{
		"id=destroy_account", "id=unsubscribe_all", "id=renew_loan", `class="toggle_watch_link btn"`, "class=add_item_url", "data-up-method=post",
		"data-phx-click=x", "data-turbo-prefetch=off", "data-astro-prefetch=tap", "type=application/pdf", "wire:click=x", `rel="me,ugc"`, "",
	} {
		targets = append(targets, fmt.Sprint("/t/", i))
		own += fmt.Sprintf("<a href=%s %s>Owls</a>", targets[i], markup)
	}
	home := s.personal("/home", links(targets...), own)
	s.start()
	b := s.signedIn(home)
	b.await(`document.title.startsWith("/home")`)
	bob := s.user(2)
	_, rules := bob.awaitRules(bob.get(home, navigating, "Cookie: user=bob"))
	matching := `(rules => [...document.links].filter(a => !a.matches(rules.prefetch[0].where.and[1].not.selector_matches))` +
		`.map(a => a.pathname))`
	assert.Equal(t, targets[len(targets)-1], b.run(matching+"("+rules.body+")"))
}
