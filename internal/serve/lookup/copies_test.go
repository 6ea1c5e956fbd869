package lookup_test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

const home weburl.URL = "https://a.test/home"

// numbered returns an origin on which every page links to /a, /b and /c, and ends in the number of its request.
func numbered(fields, markup string) http.HandlerFunc {
	count := 0
	return func(w http.ResponseWriter, _ *http.Request) {
		count++
		campus.SetFields(w, fields)
		_, _ = fmt.Fprint(w, "<a href=/a>A</a><a href=/b>B</a><a href=/c>C</a>", markup, count)
	}
}

func prefetchesOfA(m *campus.Campus) int {
	return len(slices.DeleteFunc(slices.Clone(m.Prefetches), func(u weburl.URL) bool { return u != "https://a.test/a" }))
}

func TestAClassThatOpensOnePageTogether(t *testing.T) {
	for name, c := range map[string]struct {
		level, fields, markup string
		fetches               int
	}{
		"unmarked":     {"unmarked", "", "<form action=/search><input name=q></form>", 1},
		"a POST form":  {"unmarked", "", "<FORM METHOD = 'Post'>", 30},
		"hidden input": {"unmarked", "", "<input type=hidden name=t>", 30},
		"no-cache":     {"all", "Cache-Control: no-cache", "", 30},
		"private":      {"private", "Cache-Control: private|Vary: Cookie", "", 30},
	} {
		m := campus.New(campus.Settings(t, "serve-once", c.level, "links", "1"), numbered(c.fields, c.markup))
		m.Latency = 500 * time.Millisecond // Thirty fetches in turn would take 15 s.
		for student := range 30 {
			m.Open(student, home, "_ga=1")
		}
		m.Wait(7 * time.Second)
		assert.Equal(t, c.fetches, prefetchesOfA(m), name)
		assert.False(t, m.Open(99, "https://a.test/a", "").Hit, "%s: no page view of this client's asked for it", name)

		bodies := map[string]bool{}
		for student := range 30 {
			r := m.Open(student, "https://a.test/a", "_ga=1")
			assert.True(t, r.Hit, name)
			bodies[string(r.Body)] = true
		}
		assert.Len(t, bodies, c.fetches, name)
		assert.False(t, m.Open(0, "https://a.test/a", "_ga=1").Hit, "%s: once", name)
	}
}

func TestACopyIsFetchedAgainOnlyIfItWouldMissMostClicks(t *testing.T) {
	m := campus.New(campus.Settings(t), numbered("", ""))
	var fetches []int
	for range 4 {
		m.EndVisit(1)
		m.Open(1, home, "")
		m.Wait(95 * time.Second)
		fetches = append(fetches, prefetchesOfA(m))
	}
	assert.Equal(t, []int{1, 1, 1, 2}, fetches)
	assert.True(t, m.Open(1, "https://a.test/a", "").Hit)
}

func TestEachLevelsCopiesLastTheirOwnTime(t *testing.T) {
	for _, c := range []struct {
		fields, setting string
		lasts           time.Duration
	}{
		{"", "private=2m", 5 * time.Minute}, {"", "unmarked=30s", 30 * time.Second}, {"Cache-Control: no-cache", "private=2m", time.Minute},
		{"Cache-Control: private", "all=2m", time.Minute}, {"Cache-Control: private", "private=2m", 2 * time.Minute},
	} {
		m := campus.New(campus.Settings(t, "serve-once", "private", "serve-once-for", c.setting), numbered(c.fields, ""))
		m.Open(1, home, "")
		m.Open(2, home, "")
		m.Wait(c.lasts - 3*time.Second)
		assert.True(t, m.Open(1, "https://a.test/a", "").Hit, c)
		m.Wait(6 * time.Second)
		assert.False(t, m.Open(2, "https://a.test/b", "").Hit, c)
	}
}

func TestAnEditDropsItsAuthorsCopiesHoweverLateItComes(t *testing.T) {
	for _, status := range []int{http.StatusOK, http.StatusNoContent, http.StatusSeeOther, http.StatusGatewayTimeout} {
		pages := numbered("", "")
		m := campus.New(campus.Settings(t), func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodPost {
				w.WriteHeader(status)
			} else {
				pages(w, r)
			}
		})
		m.Open(1, home, "")
		m.Open(2, home, "")
		m.Wait(time.Minute)
		m.Send(httpcache.Request{Method: http.MethodPost, URL: "https://a.test/api", Header: testenv.Browser("https://a.test", false),
			Client: campus.Address(1)})
		m.Wait(3 * time.Minute)
		assert.False(t, m.Open(1, "https://a.test/a", "").Hit, status)
		assert.True(t, m.Open(2, "https://a.test/b", "").Hit, status)
	}
}

func TestAScriptsEditIsNotFollowedByACopyThatWasFetchedForAnotherJustBefore(t *testing.T) {
	m := campus.New(campus.Settings(t, "links", "1"), numbered("", ""))
	m.Open(2, home, "")
	m.Wait(2 * time.Second)
	edit := m.Send(httpcache.Request{Method: http.MethodPost, URL: "https://a.test/api", Header: testenv.Browser("https://a.test", false),
		Client: campus.Address(1)})
	m.Open(1, home, "")
	m.Wait(2 * time.Second)
	next := m.Open(1, "https://a.test/a", "")
	assert.True(t, next.Hit)
	assert.Greater(t, string(next.Body), string(edit.Body), "each body ends in the number of its request")
}

func TestAFormThatAFullTableForgetsStillWithholdsItsCopies(t *testing.T) {
	m := campus.New(campus.Settings(t), numbered("", ""))
	m.Open(1, home, "")
	m.Wait(time.Second)
	m.Cache.Copies.FormSubmitted(campus.Address(1), "a.test", m.Now())
	for site := range 110_000 {
		m.Cache.Copies.FormSubmitted(campus.Address(2), fmt.Sprint(site, ".test"), m.Now())
	}
	m.Wait(time.Minute)
	assert.False(t, m.Open(1, "https://a.test/a", "").Hit)
}

func TestAFormDropsItsClientsCopiesOnTheSite(t *testing.T) {
	m := campus.New(campus.Settings(t), numbered("", ""))
	for client := range 3 {
		m.Open(client, home, "")
	}
	m.Wait(time.Second)
	for client, navigation := range []bool{true, false} {
		m.Send(httpcache.Request{Method: http.MethodPost, URL: "https://shop.a.test/cart", Header: testenv.Browser("https://a.test", navigation),
			Client: campus.Address(client)})
	}
	assert.False(t, m.Open(0, "https://a.test/a", "").Hit)
	assert.True(t, m.Open(1, "https://a.test/a", "").Hit, "a script's POST so soon after the page is taken for a beacon")
	m.Wait(time.Second)
	assert.True(t, m.Open(0, "https://a.test/b", "").Hit, "it was fetched again after the form")

	m.Send(httpcache.Request{Method: http.MethodPut, URL: "https://a.test/c", Header: http.Header{}, Client: campus.Address(7)})
	assert.False(t, m.Open(2, "https://a.test/c", "").Hit, "anyone's change to a URL drops every copy of it")
}

func TestACopyIsNotGivenAfterANewerResponse(t *testing.T) {
	m := campus.New(campus.Settings(t), numbered("", ""))
	m.Open(1, home, "")
	m.Wait(time.Second)
	reload := httpcache.Request{Method: http.MethodGet, URL: "https://a.test/a", Header: http.Header{"Cache-Control": {"no-cache"}},
		Client: campus.Address(1)}
	require.False(t, m.Send(reload).Hit)
	assert.False(t, m.Open(1, reload.URL, "").Hit)
}

func TestWhichPrivatePagesAreReadForTheirLinks(t *testing.T) {
	const private = "Cache-Control: private"
	for name, c := range map[string]struct {
		level, allow, fields string
		page                 weburl.URL
		cookies              string
		intranet, read       bool
	}{
		"an anonymous client's": {"private", "", private, home, "_ga=1", false, true},
		"at a lower level":      {"all", "", private, home, "", false, false},
		"with other cookies":    {"private", "", private, home, "id=7", false, false},
		"no-store":              {"private", "", private + ", no-store", home, "", false, false},
		"a short token":         {"private", "", private, "https://a.test/s/x7Kp2", "", false, false},
		"on an intranet":        {"private", "", private, home, "", true, false},
		"that the admin allows": {"private", "a.test", private, home, "", true, true},
	} {
		m := campus.New(campus.Settings(t, "serve-once", c.level, "allow", c.allow), numbered(c.fields, ""))
		m.Intranet = c.intranet
		m.Open(1, c.page, c.cookies)
		m.Wait(2 * time.Second)
		assert.Equal(t, c.read, len(m.Prefetches) > 0, name)
		assert.Equal(t, c.read, m.Open(1, "https://a.test/a", c.cookies).Hit, name)
	}
}

func TestAnIntranetsPrivatePageIsNotServed(t *testing.T) {
	m := campus.New(campus.Settings(t, "serve-once", "private"), func(w http.ResponseWriter, r *http.Request) {
		numbered(map[string]string{"/a": "Cache-Control: private"}[r.URL.Path], "")(w, r)
	})
	m.Intranet = true
	m.Open(1, home, "")
	m.Wait(2 * time.Second)
	assert.Equal(t, []bool{false, true}, []bool{m.Open(1, "https://a.test/a", "").Hit, m.Open(1, "https://a.test/b", "").Hit})
}

func TestARefusalLeavesAURLToSquidOnlyIfSquidCouldKeepIt(t *testing.T) {
	for forMember, want := range map[string]bool{"Cache-Control: max-age=600|Set-Cookie: id=7|Vary: Cookie": true,
		"Cache-Control: private": false} {
		m := campus.New(campus.Settings(t), func(w http.ResponseWriter, r *http.Request) {
			numbered(map[bool]string{true: forMember, false: "Cache-Control: max-age=600"}[r.Header.Get("Cookie") != ""], "")(w, r)
		})
		m.Open(1, "http://a.test/home", "")
		m.Wait(2 * time.Second)
		require.False(t, m.Open(2, "http://a.test/a", "id=7").Hit)
		require.True(t, m.Cache.Has([]byte("http://a.test/a")))
		assert.Equal(t, want, !m.Cache.Offers([]byte("http://a.test/a")), forMember)
		m.Wait(10 * time.Minute)
		m.Open(1, "http://a.test/home", "")
		m.Wait(2 * time.Second)
		assert.True(t, m.Cache.Offers([]byte("http://a.test/a")), "the refusal ends with the refused object")
	}
}

// openWith opens u in a browser with other fields.
func openWith(m *campus.Campus, client int, u weburl.URL, fields ...string) bool {
	header := testenv.Browser(u.Origin(), true)
	for field := range slices.Chunk(fields, 2) {
		header.Set(field[0], field[1])
	}
	return m.Send(httpcache.Request{Method: http.MethodGet, URL: u, Header: header, Client: campus.Address(client)}).Hit
}

func TestACopyIsOnlyForAClickInALikeBrowser(t *testing.T) {
	for _, fields := range [][]string{{"Sec-Fetch-Dest", "empty"}, {"Accept-Language", "de"},
		{"User-Agent", "Mozilla/5.0 (Android 15; Mobile)"}} {
		m := campus.New(campus.Settings(t), numbered("", ""))
		openWith(m, 1, home)
		m.Wait(time.Second)
		assert.True(t, openWith(m, 1, "https://a.test/a"))
		assert.False(t, openWith(m, 1, "https://a.test/b", fields...), fields)
	}
}

func TestClientsOfTwoLanguagesShareNoCopy(t *testing.T) {
	m := campus.New(campus.Settings(t, "links", "1"), numbered("", ""))
	for client, language := range []string{"en", "en", "de"} {
		openWith(m, client, home, "Accept-Language", language)
		m.Wait(time.Second)
	}
	assert.Equal(t, 2, prefetchesOfA(m))
}

func TestNobodyIsGivenACopyOlderThanThePageThatTheyHaveSeen(t *testing.T) {
	m := campus.New(campus.Settings(t, "links", "1"), numbered("", ""))
	openWith(m, 1, home)
	m.Wait(time.Second)
	assert.False(t, openWith(m, 2, "https://a.test/a"))
	openWith(m, 2, home)
	m.Wait(time.Second)
	assert.Equal(t, 2, prefetchesOfA(m))
}

func TestWhatMayHaveChangedAPageWithholdsIt(t *testing.T) {
	change := func(method string, navigation bool) func(*campus.Campus) {
		return func(m *campus.Campus) {
			m.Send(httpcache.Request{Method: method, URL: "https://a.test/comments", Header: testenv.Browser("https://a.test", navigation),
				Client: campus.Address(1)})
		}
	}
	for name, c := range map[string]struct {
		fields string
		event  func(*campus.Campus)
	}{
		"a script's DELETE":         {"", change(http.MethodDelete, false)},
		"a lost feed":               {"", func(m *campus.Campus) { m.Cache.FeedLost() }},
		"a form, and a shared page": {"Cache-Control: max-age=600", change(http.MethodPost, true)},
	} {
		m := campus.New(campus.Settings(t), numbered(c.fields, ""))
		openWith(m, 1, home)
		m.Wait(time.Second)
		c.event(m)
		assert.False(t, openWith(m, 1, "https://a.test/a"), name)
	}
}
