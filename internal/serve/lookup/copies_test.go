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
)

const home weburl.URL = "https://a.test/home"

// numbered returns an origin on which every page links to /a, /b and /c, and ends in the number of its request.
func numbered(fields, markup string) http.HandlerFunc {
	count := 0
	return func(w http.ResponseWriter, _ *http.Request) {
		count++
		setFields(w, fields)
		_, _ = fmt.Fprint(w, "<a href=/a>A</a><a href=/b>B</a><a href=/c>C</a>", markup, count)
	}
}

func (m *model) prefetchesOfA() int {
	return len(slices.DeleteFunc(slices.Clone(m.prefetches), func(u weburl.URL) bool { return u != "https://a.test/a" }))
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
		m := newModel(settings(t, "serve-once", c.level, "links", "1"), numbered(c.fields, c.markup))
		m.latency = 500 * time.Millisecond // thirty fetches in turn would take 15 s
		for student := range 30 {
			m.open(student, home, "_ga=1")
		}
		m.wait(7 * time.Second)
		assert.Equal(t, c.fetches, m.prefetchesOfA(), name)
		assert.False(t, m.open(99, "https://a.test/a", "").hit, "%s: no page view of this reader's asked for it", name)

		bodies := map[string]bool{}
		for student := range 30 {
			r := m.open(student, "https://a.test/a", "_ga=1")
			assert.True(t, r.hit, name)
			bodies[string(r.Body)] = true
		}
		assert.Len(t, bodies, c.fetches, name)
		assert.False(t, m.open(0, "https://a.test/a", "_ga=1").hit, "%s: once", name)
	}
}

func TestACopyThatCouldExpireBeforeTheClickIsFetchedAgain(t *testing.T) {
	m := newModel(settings(t), numbered("", ""))
	var fetches []int
	for range 3 {
		m.open(1, home, "")
		m.wait(20 * time.Second)
		fetches = append(fetches, m.prefetchesOfA())
	}
	assert.Equal(t, []int{1, 1, 2}, fetches)
	m.wait(5 * time.Second)
	assert.True(t, m.open(1, "https://a.test/a", "").hit)
}

func TestAFormDropsItsReadersCopiesOnTheSite(t *testing.T) {
	m := newModel(settings(t), numbered("", ""))
	for client := range 3 {
		m.open(client, home, "")
	}
	m.wait(time.Second)
	for client, navigation := range []bool{true, false} {
		m.send(httpcache.Request{Method: http.MethodPost, URL: "https://shop.a.test/cart", Header: testenv.Browser("https://a.test", navigation), Client: address(client)})
	}
	assert.False(t, m.open(0, "https://a.test/a", "").hit)
	assert.True(t, m.open(1, "https://a.test/a", "").hit, "a beacon is no form")
	m.wait(time.Second)
	assert.True(t, m.open(0, "https://a.test/b", "").hit, "it was fetched again after the form")

	m.send(httpcache.Request{Method: http.MethodPut, URL: "https://a.test/c", Header: http.Header{}, Client: address(7)})
	assert.False(t, m.open(2, "https://a.test/c", "").hit, "anyone's change to a URL drops every copy of it")
}

func TestACopyIsNotGivenAfterANewerResponse(t *testing.T) {
	m := newModel(settings(t), numbered("", ""))
	m.open(1, home, "")
	m.wait(time.Second)
	reload := httpcache.Request{Method: http.MethodGet, URL: "https://a.test/a", Header: http.Header{"Cache-Control": {"no-cache"}}, Client: address(1)}
	require.False(t, m.send(reload).hit)
	assert.False(t, m.open(1, reload.URL, "").hit)
}

func TestWhichPrivatePagesAreReadForTheirLinks(t *testing.T) {
	const private = "Cache-Control: private"
	for name, c := range map[string]struct {
		level, allow, fields string
		page                 weburl.URL
		cookies              string
		intranet, read       bool
	}{
		"an anonymous reader's": {"private", "", private, home, "_ga=1", false, true},
		"at a lower level":      {"all", "", private, home, "", false, false},
		"with other cookies":    {"private", "", private, home, "id=7", false, false},
		"no-store":              {"private", "", private + ", no-store", home, "", false, false},
		"a short token":         {"private", "", private, "https://a.test/s/x7Kp2", "", false, false},
		"on an intranet":        {"private", "", private, home, "", true, false},
		"that the admin allows": {"private", "a.test", private, home, "", true, true},
	} {
		m := newModel(settings(t, "serve-once", c.level, "allow", c.allow), numbered(c.fields, ""))
		m.intranet = c.intranet
		m.open(1, c.page, c.cookies)
		m.wait(2 * time.Second)
		assert.Equal(t, c.read, len(m.prefetches) > 0, name)
		assert.Equal(t, c.read, m.open(1, "https://a.test/a", c.cookies).hit, name)
	}
}

func TestAnIntranetsPrivatePageIsNotServed(t *testing.T) {
	m := newModel(settings(t, "serve-once", "private"), func(w http.ResponseWriter, r *http.Request) {
		numbered(map[string]string{"/a": "Cache-Control: private"}[r.URL.Path], "")(w, r)
	})
	m.intranet = true
	m.open(1, home, "")
	m.wait(2 * time.Second)
	assert.Equal(t, []bool{false, true}, []bool{m.open(1, "https://a.test/a", "").hit, m.open(1, "https://a.test/b", "").hit})
}

func TestARefusalLeavesAURLToSquidOnlyIfSquidCouldKeepIt(t *testing.T) {
	for forMember, want := range map[string]bool{"Cache-Control: max-age=600|Set-Cookie: id=7": true, "Cache-Control: private": false} {
		m := newModel(settings(t), func(w http.ResponseWriter, r *http.Request) {
			numbered(map[bool]string{true: forMember, false: "Cache-Control: max-age=600"}[r.Header.Get("Cookie") != ""], "")(w, r)
		})
		m.open(1, "http://a.test/home", "")
		m.wait(2 * time.Second)
		require.False(t, m.open(2, "http://a.test/a", "id=7").hit)
		assert.Equal(t, want, m.cache.LeftToSquid([]byte("http://a.test/a"), m.now), forMember)
		assert.False(t, m.cache.LeftToSquid([]byte("http://a.test/a"), m.now.Add(10*time.Minute)))
	}
}

// openWith is open for a browser with other fields.
func (m *model) openWith(client int, u weburl.URL, fields ...string) bool {
	header := testenv.Browser(u.Origin(), true)
	for field := range slices.Chunk(fields, 2) {
		header.Set(field[0], field[1])
	}
	return m.send(httpcache.Request{Method: http.MethodGet, URL: u, Header: header, Client: address(client)}).hit
}

func TestACopyIsOnlyForAClickInALikeBrowser(t *testing.T) {
	for _, fields := range [][]string{{"Sec-Fetch-Dest", "empty"}, {"Accept-Language", "de"}, {"User-Agent", "Mozilla/5.0 (Android 15; Mobile)"}} {
		m := newModel(settings(t), numbered("", ""))
		m.openWith(1, home)
		m.wait(time.Second)
		assert.True(t, m.openWith(1, "https://a.test/a"))
		assert.False(t, m.openWith(1, "https://a.test/b", fields...), fields)
	}
}

func TestReadersOfTwoLanguagesShareNoCopy(t *testing.T) {
	m := newModel(settings(t, "links", "1"), numbered("", ""))
	for client, language := range []string{"en", "en", "de"} {
		m.openWith(client, home, "Accept-Language", language)
		m.wait(time.Second)
	}
	assert.Equal(t, 2, m.prefetchesOfA())
}

func TestNobodyIsGivenACopyOlderThanThePageThatTheyHaveSeen(t *testing.T) {
	m := newModel(settings(t, "links", "1"), numbered("", ""))
	m.openWith(1, home)
	m.wait(time.Second)
	assert.False(t, m.openWith(2, "https://a.test/a"))
	m.openWith(2, home)
	m.wait(time.Second)
	assert.Equal(t, 2, m.prefetchesOfA())
}

func TestWhatMayHaveChangedAPageWithholdsIt(t *testing.T) {
	change := func(method string, navigation bool) func(*model) {
		return func(m *model) {
			m.send(httpcache.Request{Method: method, URL: "https://a.test/comments", Header: testenv.Browser("https://a.test", navigation), Client: address(1)})
		}
	}
	for name, c := range map[string]struct {
		fields string
		event  func(*model)
	}{
		"a script's DELETE":         {"", change(http.MethodDelete, false)},
		"a lost feed":               {"", func(m *model) { m.cache.FeedLost(m.now) }},
		"a form, and a shared page": {"Cache-Control: max-age=600", change(http.MethodPost, true)},
	} {
		m := newModel(settings(t), numbered(c.fields, ""))
		m.openWith(1, home)
		m.wait(time.Second)
		c.event(m)
		assert.False(t, m.openWith(1, "https://a.test/a"), name)
	}
}
