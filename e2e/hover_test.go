package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/diagnose"
	"github.com/catalyst/catalyst/internal/option/speculate"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/school"
)

// overICAPAndBesideFilters runs a test on a pair that has not started, by each route that --speculate can take.
func overICAPAndBesideFilters(t *testing.T, test func(*testing.T, *speculating), rule string, settings ...string) {
	t.Helper()
	t.Run("icap", func(t *testing.T) { test(t, newSpeculating(t, rule, settings...)) })
	t.Run("helper", func(t *testing.T) {
		s := newSpeculating(t, rule, settings...)
		s.helped = true
		s.extra += school.Guard(t, s.squid, s.site.URL) + school.StartScanner(t, s.squid).Lines + "adaptation_access av allow all\n"
		test(t, s)
	})
}

// renewing serves pages that need a login, and that give the session's cookie a new value each time, as Rails does.
func (s *speculating) renewing(body string, paths ...string) {
	var session atomic.Int64
	for _, path := range paths {
		s.site.handle(path, func(w http.ResponseWriter, r *http.Request) {
			if _, err := r.Cookie("user"); err != nil {
				respond(http.StatusSeeOther, "", "Location: /login")(w, r)
				return
			}
			respond(http.StatusOK, fmt.Sprintf("<title>%s %d</title>%s", path, s.version.Load(), body), "Cache-Control: no-store",
				fmt.Sprintf("Set-Cookie: user=ann%d; Path=/", session.Add(1)))(w, r)
		})
	}
}

// pointUntil comes back to a link until cond holds, since the pointer does nothing before the page's rules have come.
func (b tab) pointUntil(href string, cond func() bool) {
	b.t.Helper()
	var last time.Time
	testenv.Await(b.t, "the pointer on "+href+" to have its effect", func() bool {
		if time.Since(last) > time.Second {
			b.point(href)
			last = time.Now()
		}
		return cond()
	})
}

func TestChromiumPrefetchesOnHoverOnASiteThatRenewsItsSession(t *testing.T) {
	overICAPAndBesideFilters(t, func(t *testing.T, s *speculating) {
		pages := []string{"/course/a", "/course/b", "/course/menu"}
		s.renewing(`<nav><a href=/course/menu>Menu</a></nav><p><a href=/course/a>Owls</a> <a href=/course/b>Owls</a> `+
			`<a href=/course/7 data-method=post>Owls</a> <a href=/shop>Shop</a> <a href=/course/7/delete>Owls</a> <a href=/course/7/edit>Owls</a>`,
			append(pages, "/avatar")...)
		s.site.handle("/cdn-cgi/rum", respond(http.StatusNoContent, ""))
		s.site.handle("/count", respond(http.StatusNoContent, ""))
		s.start()
		b := s.signedIn(s.site.URL + "/course/a")
		b.await(`document.title.startsWith("/course/a")`)
		hover := func(href string) {
			before := s.status().Speculation.Made
			b.pointUntil(href, func() bool { return s.status().Speculation.Made > before })
		}
		delivery := func() string { return b.run(`performance.getEntriesByType("navigation")[0].deliveryType`) }

		walk := []string{"/course/b", "/course/menu", "/course/a", "/course/b", "/course/menu", "/course/a"}
		for i, page := range walk {
			hover(page)
			if i > 1 { // By now the site's habit is known.
				b.run(`(window.sent = 0, fetch("/cdn-cgi/rum", {method: "POST"}).then(() => sent++), ` +
					`fetch("/count", {method: "POST", mode: "no-cors"}).then(() => sent++), ` +
					`Object.assign(new Image, {onerror: () => sent++, src: "/avatar?" + Math.random()}))`)
				b.await("sent == 3")
			}
			b.follow(page, page)
			require.Equal(t, "navigational-prefetch", delivery(), "click %d", i)
		}
		assert.Equal(t, slices.Sorted(slices.Values(walk)), s.withCookie(true))

		b.point("/course/7")
		b.point("/shop")
		b.point("/course/7/delete")
		b.pointUntil("/course/7/edit", func() bool { return s.status().Speculation.NotOffered[reason.ActionPath] > 0 })
		hover("/course/b")
		b.run(`fetch("/save", {method: "POST"}).then(() => document.title = "saved")`)
		b.await(`document.title == "saved"`)
		b.follow("/course/b", "/course/b")
		assert.Equal(t, "/course/b 1", b.run("document.title"), "an edit still clears")

		assert.Zero(t, s.site.count("/course/7")+s.site.count("/course/7/delete")+s.site.count("/course/7/edit")+s.site.count("/shop"))
		assert.Empty(t, s.site.seen(func(r *http.Request) bool { return strings.HasPrefix(r.URL.Path, "/course/") && len(r.Cookies()) == 0 }),
			"nothing is read anonymously")
		r := s.await("the clicks", func(r *admin.Status) bool { return r.Speculation.Used == uint64(len(walk)) })
		assert.Zero(t, r.Traffic.CatalystHits, "the rules are no hits")
		out, err := s.run("doctor", "--squid-conf", filepath.Join(s.squid.Dir, "squid.conf"))
		require.NoError(t, err, out)
		assert.NotContains(t, out, "renewed cookie")
	}, "localhost/course/", "speculate-at-once", "0")
}

func TestWhichCookiesAndFormsClearPrefetchedPages(t *testing.T) {
	overICAPAndBesideFilters(t, func(t *testing.T, s *speculating) {
		t.Parallel()
		s.renewing("", "/w/a", "/w/b")
		u := s.start().user(2)
		const (
			image, script, beacon = "Sec-Fetch-Dest: image", "Sec-Fetch-Dest: empty", "Sec-Fetch-Mode: no-cors"
			renewed, harmless     = "Set-Cookie: user=ann9; Path=/", "Set-Cookie: AWSALB=1; Path=/"
		)
		type exchange struct {
			request, field string
			status         int
			cookies        []string
			clears         bool
		}
		check := func(when string, all ...exchange) {
			for _, x := range all {
				method, target, _ := strings.Cut(x.request, " ")
				path, _, _ := strings.Cut(target, "?")
				s.site.handle(path, respond(x.status, "", append(x.cookies, "Cache-Control: no-store", "Location: /w/a")...))
				got := u.get(method+" "+s.site.URL+target, x.field, "Cookie: user=ann")
				require.Equal(t, x.status, got.status, x)
				assert.Equal(t, x.clears, got.header.Get("Clear-Site-Data") != "", "%s: %v", when, x)
			}
		}
		always := []exchange{
			{"POST /count", beacon, 204, nil, false},
			{"POST /count", beacon, 200, []string{renewed}, false},
			{"POST /cdn-cgi/rum?x", script, 204, nil, false},
			{"POST /stats/matomo.php?action_name=Edit", script, 204, nil, false},
			{"GET /a.png", image, 200, []string{harmless}, false},
			{"GET /poll", script, 200, nil, false},

			{"POST /w/c", script, 200, nil, true},
			{"POST /w/c", navigating, 303, nil, true},
			{"PUT /cdn-cgi/rum", script, 200, nil, true},
			{"POST /drafts/save", beacon, 204, nil, true},
			{"POST /api.php?action=edit", beacon, 200, nil, true},
			{"GET /w/abmelden", navigating, 200, []string{harmless, "Set-Cookie: user=; Max-Age=0"}, true},
			{"POST /index.php?action=logout", beacon, 204, nil, true},
			{"POST /count", beacon, 200, []string{"Set-Cookie: user=; Path=/"}, true},
			{"GET /w/sign_out", navigating, 200, []string{renewed}, true},
			{"GET /bye", navigating, 200, []string{renewed}, true},
			{"GET /bye", script, 200, []string{harmless, "Set-Cookie: user=; Max-Age=0"}, true},
			{"GET /logout.png", image, 200, []string{harmless, renewed}, true},
			{"GET /w/c", navigating, 302, []string{renewed}, true},
			{"GET /a.png", image, 200, []string{"Set-Cookie: user=x; Max-Age=0"}, true},
			{"GET /a.png", image, 200, []string{"Set-Cookie: user=deleted"}, true},
			{"GET /a.png", image, 200, []string{`Set-Cookie: user=""`}, true},
			{"GET /a.png", image, 200, []string{"Set-Cookie: user=x; expires=Thu, 01-Jan-1970 00:00:01 GMT"}, true},
		}
		check("at first", append(always, exchange{"GET /a.png", image, 200, []string{renewed}, true},
			exchange{"GET /w/d", navigating, 200, []string{harmless}, false})...)
		u.get(s.site.URL+"/w/a", navigating, "Cookie: user=ann")
		u.get(s.site.URL+"/w/b", navigating, "Cookie: user=ann")
		check("on a site that renews", append(always, exchange{"GET /a.png", image, 200, []string{renewed}, false},
			exchange{"GET /w/e", navigating, 200, []string{renewed}, false})...)
		if !s.helped {
			check("with a forged mark", exchange{"GET /bye", "X-Catalyst-Rules: 1 renewal", 200, []string{renewed}, true})
		}
		assert.Empty(t, s.site.seen(func(r *http.Request) bool { return r.Header.Get("X-Catalyst-Rules") != "" && !s.helped }))
		s.stop(syscall.SIGKILL)
		check("while catalyst is down", append(always, exchange{"GET /a.png", image, 200, []string{renewed}, true})...)
	}, "localhost/w/")
}

func TestACookieTakesAURLOutUnlessItIsHarmlessAndExplainKnowsIt(t *testing.T) {
	overICAPAndBesideFilters(t, func(t *testing.T, s *speculating) {
		t.Parallel()
		start := s.personal("/w/start", links("/w/dark", "/w/balanced", "/w/topic.php?t=4"), "")
		s.site.page("/w/dark", "", "Set-Cookie: theme=dark")
		s.site.page("/w/balanced", "", "Set-Cookie: AWSALB=1")
		s.personal("/w/topic.php", links("/w/start"), "")
		u := s.start().user(2)
		open := func(target string, fields ...string) reply {
			return u.get(s.site.URL+target, append(fields, navigating, "Sec-Fetch-Dest: document", "Cookie: user=ann", "Referer: "+start)...)
		}
		u.awaitRules(open("/w/start"))
		for _, target := range []string{"/w/dark", "/w/balanced", "/w/topic.php?t=4"} {
			open(target)
		}
		u.awaitRules(open("/w/start")) // The feed is in order, so catalyst has now heard of both cookies.
		prefetch := func(target string) int {
			return open(target, "Sec-Purpose: prefetch", `Sec-Speculation-Tags: "catalyst"`).status
		}
		assert.Equal(t, http.StatusOK, prefetch("/w/balanced"))
		assert.GreaterOrEqual(t, prefetch("/w/dark"), http.StatusForbidden)
		assert.Equal(t, []string{"/w/balanced"}, s.withCookie(true))

		var explained diagnose.Explanation
		require.NoError(t, json.Unmarshal([]byte(s.must("explain", "--json", start)), &explained))
		assert.Equal(t, []weburl.URL{weburl.URL(s.site.URL + "/w/balanced")}, explained.Speculation.AtOnce)
		assert.Equal(t, []speculate.LeftOut{{URL: weburl.URL(s.site.URL + "/w/dark"), Reason: reason.SideEffect}},
			explained.Speculation.NotOffered)
		status := s.must("status")
		assert.Regexp(t, `Not offered .*side-effect`, status)
		assert.Contains(t, status, "add the rule localhost/w/topic.php?t=")
	}, "localhost/w/")
}

func TestBesideFiltersNoPrefetchGoesUncheckedOrUnfiltered(t *testing.T) {
	t.Parallel()
	s := newSpeculating(t, "localhost")
	s.guarded().scanning()
	s.access += "acl games dstdomain games.test\nmiss_access deny games\n"
	home := s.personal("/home", links("/next", "/forbidden/page"), "")
	s.personal("/next", "", "")
	ann := s.start().member(2, "ann")
	rules, given := ann.awaitRules(ann.get(home, navigating, "Cookie: user=ann"))
	assert.Contains(t, given.body, `"/next"`)
	assert.Equal(t, "no-store", given.header.Get("Cache-Control"))
	assert.NotContains(t, s.member(3, "bob").get(rules).body, "/next")
	prefetch := func(target string) reply {
		return ann.get(s.site.URL+target, navigating, "Cookie: user=ann", "Sec-Purpose: prefetch", `Sec-Speculation-Tags: "catalyst"`)
	}
	assert.Equal(t, http.StatusOK, prefetch("/next").status)
	refusal := prefetch("/other")
	assert.Equal(t, http.StatusForbidden, refusal.status)
	assert.Contains(t, refusal.header.Values("Vary"), "*")
	assert.NotEqual(t, http.StatusOK, prefetch("/forbidden/page").status)

	s.stop(syscall.SIGKILL)
	assert.Equal(t, http.StatusForbidden, prefetch("/next").status)
	assert.Equal(t, http.StatusForbidden, ann.get(rules).status)
	assert.Equal(t, []string{"/next"}, s.withCookie(true))
}
