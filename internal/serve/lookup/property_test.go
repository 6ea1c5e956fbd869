package lookup_test

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

// pageKind is the headers of a page for an anonymous visitor, and for a signed-in user.
type pageKind struct {
	path, anonymous, signedIn string
	// shareable says that the headers would let any shared cache give the anonymous page to anyone.
	shareable bool
}

func pageKinds() []pageKind {
	const file = "Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT"
	return []pageKind{
		{"/public", "Cache-Control: max-age=600", "Cache-Control: max-age=600", true},
		{"/careless", "Cache-Control: max-age=600", "Cache-Control: private", true},
		{"/file", file, file, true},
		{"/varying", "Cache-Control: max-age=600|Vary: Cookie", "Cache-Control: max-age=600|Vary: Cookie", false},
		{"/wiki", file + "|Vary: Cookie", file + "|Vary: Cookie", false},
		{"/unmarked", "", "", false},
		{"/revalidated", "Cache-Control: no-cache", "Cache-Control: no-cache", false},
		{"/private", "Cache-Control: private, max-age=0|Vary: Cookie", "Cache-Control: private", false},
		{"/balanced", "Set-Cookie: AWSALB=1", "Set-Cookie: AWSALB=1", false},
	}
}

// person is a browser. Several may have one address.
type person struct {
	client  int
	cookies []string
	session string // This cookie signs them in.
	ntlm    bool   // Their connection is signed in.
}

func (p *person) signedIn() bool { return p.session != "" || p.ntlm }

// people browse a site whose every page says whom it was made for.
type people struct {
	*campus.Campus
	scheme   string
	speaking *person // The origin is answering this person. It is nil for a prefetch.
}

func (c *people) serve(w http.ResponseWriter, r *http.Request) {
	kinds := pageKinds()
	i := slices.IndexFunc(kinds, func(k pageKind) bool { return k.path == r.URL.Path })
	var fields string
	audience := "a stranger"
	switch {
	case i < 0:
		fields = r.URL.Query().Get("fields")
		campus.SetFields(w, fields)
		status, _ := strconv.Atoi(r.URL.Query().Get("status"))
		w.WriteHeader(status)
		return
	case c.speaking != nil && c.speaking.signedIn() && r.Header.Get("Sec-Purpose") == "":
		fields, audience = kinds[i].signedIn, "a user"
	default:
		fields = kinds[i].anonymous
	}
	campus.SetFields(w, fields+"|ETag: "+strconv.Quote(r.URL.Path+audience))
	_, _ = fmt.Fprint(w, "For ", audience)
	for _, k := range kinds {
		_, _ = fmt.Fprintf(w, "<a href=%s>Read on</a>", k.path)
	}
}

func (c *people) request(p *person, method, host, target string, navigation bool, more ...string) campus.Reply {
	origin := c.scheme + "://" + host
	header := testenv.Browser(origin, navigation)
	if all := slices.DeleteFunc(append(slices.Clone(p.cookies), p.session), func(s string) bool { return s == "" }); len(all) > 0 {
		header.Set("Cookie", strings.Join(all, "; "))
	}
	for field := range slices.Chunk(more, 2) {
		header.Set(field[0], field[1])
	}
	c.speaking = p
	return c.Send(httpcache.Request{Method: method, URL: weburl.URL(origin + target), Header: header, Client: campus.Address(p.client)})
}

// signIn plays one of the ways in which a site signs a user in.
func (c *people) signIn(t *rapid.T, p *person) {
	answer := func(status int, fields string) string {
		return fmt.Sprint("/in?status=", status, "&fields=", url.QueryEscape(fields))
	}
	host := rapid.SampledFrom([]string{"www.a.test", "login.a.test"}).Draw(t, "host")
	switch how := rapid.SampledFrom([]string{"form", "json", "redirect", "script", "ntlm"}).Draw(t, "how"); {
	case how == "ntlm" && c.scheme == "https":
		// Over plain HTTP, Squid asks no sibling about such a connection.
		c.request(p, http.MethodGet, "www.a.test", answer(401, ""), true)
		c.request(p, http.MethodGet, "www.a.test", answer(200, ""), true, "Authorization", "NTLM x")
		p.ntlm = true
		return
	case how == "form":
		c.request(p, http.MethodPost, host, answer(303, "Set-Cookie: id=1"), true)
	case how == "json":
		c.request(p, http.MethodGet, host, answer(200, "Set-Cookie: id=1|Content-Type: application/json"), false)
	case how == "redirect":
		c.request(p, http.MethodGet, host, answer(302, "Set-Cookie: id=1"), true)
	default: // A script sets the cookie, and no log line shows it.
	}
	p.session = rapid.SampledFrom([]string{"id=7", `user=CAMPUS\ann`, `auth={"id":7}`, "_gateway_session=1",
		"AWSELBAuthSessionCookie=1"}).Draw(t, "cookie")
}

func TestASignedInUserGetsNoAnonymousPageThatASharedCacheCouldNotGive(t *testing.T) {
	var levels []*config.Settings
	for level := range httpcache.OnceLevels {
		levels = append(levels, campus.Settings(t, "serve-once", level.String()))
	}
	hits := map[string]int{}
	testenv.Property(t, func(t *rapid.T) {
		c := &people{scheme: rapid.SampledFrom([]string{"http", "https"}).Draw(t, "scheme")}
		c.Campus = campus.New(rapid.SampledFrom(levels).Draw(t, "level"), c.serve)
		c.Deliver = func(observe func()) {
			switch fate := rapid.IntRange(0, 12).Draw(t, "line"); fate {
			case 9: // A log line is lost without notice.
			case 10:
				c.Cache.CookieRule.FeedLost(c.Now())
			case 11, 12:
				c.After(map[int]time.Duration{11: 2 * time.Second, 12: 15 * time.Second}[fate], observe)
			default:
				observe()
			}
		}
		var everyone []*person
		for range 3 {
			everyone = append(everyone, &person{
				client:  rapid.IntRange(1, 2).Draw(t, "address"),
				cookies: rapid.SampledFrom([][]string{nil, {"_ga=1"}, {"_ga=1", "theme=dark"}}).Draw(t, "cookies"),
			})
		}
		for range 12 {
			p := rapid.SampledFrom(everyone).Draw(t, "person")
			switch rapid.IntRange(0, 7).Draw(t, "step") {
			case 6:
				c.signIn(t, p)
			case 7:
				p.session, p.ntlm = "", false
			default:
				kind := rapid.SampledFrom(pageKinds()).Draw(t, "page")
				r := c.request(p, http.MethodGet, "www.a.test", kind.path, true)
				wrong := p.signedIn() != strings.HasPrefix(string(r.Body), "For a user")
				require.False(t, wrong && !kind.shareable, "%+v got %.14s at %s", p, r.Body, kind.path)
				require.False(t, wrong && kind.path == "/file", "%+v got the stranger's file", p)
				require.False(t, r.Hit && r.Header.Get("Set-Cookie") != "")
				if r.Hit {
					hits[kind.path]++
				}
			}
			c.Wait(rapid.SampledFrom([]time.Duration{2 * time.Second, 0, 40 * time.Second}).Draw(t, "pause"))
		}
	})
	assert.Len(t, hits, len(pageKinds()), "each kind of page is served to someone, or the test shows nothing")
}
