package e2e

import (
	"fmt"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

const (
	analyticsCookie = "Cookie: _ga=GA1.1.1.1"
	asScript        = "X-Requested-With: XMLHttpRequest"
)

// personal sets up pages that greet a user who has a cookie named user, with no header to warn caches.
func (s *site) personal(paths []string, fields ...string) {
	for _, path := range paths {
		s.handle(path, func(w http.ResponseWriter, r *http.Request) {
			if strings.Contains(r.Header.Get("Cookie"), "user=") {
				respond(200, "yours", "Cache-Control: private")(w, r)
			} else {
				respond(200, "anonymous", fields...)(w, r)
			}
		})
	}
}

func TestAReaderWithHarmlessCookiesIsAnonymous(t *testing.T) {
	t.Parallel()
	bothSchemes(t, func(t *testing.T, p *pair) {
		p.site.page("/unmarked", "")
		p.site.page("/ours", "")
		p.site.page("/balanced", "", fresh, "Set-Cookie: AWSALB=x; Path=/")
		u := p.start().user(2)
		view := u.open(p.site.page("/", links("/unmarked", "/ours", "/balanced")), analyticsCookie+"; campus_theme=dark")
		assert.Equal(t, cookies.Harmless, view.logged.Cookies())
		assert.True(t, u.click("/unmarked", analyticsCookie).hit())
		assert.False(t, u.click("/ours", analyticsCookie+"; _gateway_session=1").hit())
		balanced := u.click("/balanced", analyticsCookie)
		assert.True(t, balanced.hit())
		assert.Empty(t, balanced.header["Set-Cookie"])
		assert.NotContains(t, string(p.squid.LogText()), "GA1.1")
	}, "harmless-cookie", "campus_*")
}

// Squid's pattern is written from the same list as catalyst's own test, but matched by another engine.
func TestSquidAndCatalystAgreeOnWhichCookiesAreHarmless(t *testing.T) {
	p := start(t)
	u, list := p.user(2), cookies.NewList(true, nil)
	for _, value := range []string{
		"_ga=1", "_ga=1; _ga_AB12=2; __cf_bm=3", "_ga=1;_gid=2;", "_gateway_session=1", "_ga=1; sid=2", "sid=2; _ga=1", "_GA=1", "x_ga=1",
		`user=CAMPUS\ann`, `_ga=1; user={"id":7}`, "_ga", "=1", "NSC_AAAC=1", "AWSELBAuthSessionCookie-0=1", "CF_Authorization=1",
	} {
		want, _ := list.Sent(http.Header{"Cookie": {value}})
		assert.Equal(t, want, u.get(p.site.URL+"/a.png", "Cookie: "+value).logged.Cookies(), value)
	}
}

func TestACookieIsSeenWhateverItsValue(t *testing.T) {
	t.Parallel()
	bothSchemes(t, func(t *testing.T, p *pair) {
		p.start()
		for i, cookie := range []string{`user=CAMPUS\ann`, `user={"id":7}`, `_ga=1; user="a b"`} {
			paths := series(fmt.Sprint("/", i, "-%d"), 2)
			p.site.personal(paths[:1], fresh, "Vary: Cookie")
			p.site.personal(paths[1:], fresh)
			u := p.user(byte(2 + i))
			u.index(paths...)
			for _, path := range paths {
				assert.Equal(t, "yours", u.click(path, "Cookie: "+cookie).body, cookie)
			}
		}
	})
}

func TestOtherCookiesNeedAProofFromTheOrigin(t *testing.T) {
	t.Parallel()
	const cart = "Cookie: cart=1"
	bothSchemes(t, func(t *testing.T, p *pair) {
		pages := series("/%d.htm", 7)
		front := p.site.page("/", links(pages...), fresh)
		u, second := p.start().user(2), p.user(3)
		u.open(front, cart)
		assert.Equal(t, p.https, u.click(pages[6], cart).hit(), "over plain HTTP, nobody has seen whose cookies those were")
		assert.True(t, u.click(pages[0], cart).hit())
		u.open("POST "+p.site.handle("/beacon", respond(204, "")), cart, asScript)
		assert.True(t, u.click(pages[1], cart).hit(), "after a beacon")
		assert.False(t, u.click(pages[2], cart+"; user=ann").hit(), "with a new cookie")

		require.True(t, second.open(front, cart).logged.SquidHit())
		assert.False(t, second.click(pages[3], cart).hit(), "after a hit in Squid")
		assert.True(t, second.click(pages[4], cart).hit(), "after the origin's own answer")
		second.open(p.site.page("/api/session", "{}", "Content-Type: application/json", "Set-Cookie: cart=1; Path=/"), cart, asScript)
		assert.False(t, second.click(pages[5], cart).hit(), "after a script was set a cookie")
	})
}

func TestAMatchingETagIsAProof(t *testing.T) {
	t.Parallel()
	bothSchemes(t, func(t *testing.T, p *pair) {
		pages := series("/%d", 3)
		for _, path := range append(pages, "/") {
			p.site.page(path, links(pages...), "ETag: "+strconv.Quote(path), "Last-Modified: Mon, 02 Jan 2006 15:04:05 GMT")
		}
		u := p.start().user(2)
		u.click("/", "Cookie: cart=1")
		assert.False(t, u.click("/1", "Cookie: cart=1").hit())
		assert.True(t, u.click("/2", "Cookie: cart=1").hit())
		assert.False(t, u.click("/3", "Cookie: cart=2").hit())
	})
}

func TestAConnectionSignedInByNTLMGetsNoAnonymousPage(t *testing.T) {
	t.Parallel()
	// Each guard must be enough alone: the feed's lines may be late, and the released squid.conf lines lack the
	// other guard.
	for name, edit := range map[string]func(string) string{"by the feed": without("catalyst_login", "catalyst_logged_in"),
		"by the connection": nil} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPair(t).bump("peek step1")
			p.edit = edit
			if edit == nil {
				p.extra = "acl first src 127.0.0.3\n"
				p.edit = strings.NewReplacer("buffer-size=1MB", "buffer-size=1MB first").Replace
			}
			var signedIn sync.Map // The key identifies the connection.
			p.site.handle("/login", func(w http.ResponseWriter, r *http.Request) {
				if r.Header.Get("Authorization") == "" {
					respond(401, "", "WWW-Authenticate: NTLM")(w, r)
					return
				}
				signedIn.Store(r.RemoteAddr, true)
			})
			p.site.handle("/page", func(w http.ResponseWriter, r *http.Request) {
				_, known := signedIn.Load(r.RemoteAddr)
				respond(200, fmt.Sprint("signed in: ", known), "Last-Modified: Mon, 02 Jan 2006 15:04:05 GMT")(w, r)
			})
			p.start().user(3).index("/page")
			u := p.user(2)
			request := u.get
			if edit != nil {
				request = u.open
			}
			request(p.site.URL + "/login")
			request(p.site.URL+"/login", "Authorization: NTLM TlRMTVNTUAAD")
			assert.True(t, p.user(3).click("/page").hit())
			assert.Equal(t, "signed in: true", request(p.site.URL+"/page").body)
		})
	}
}

func TestBehindAFilterClientsAreToldApart(t *testing.T) {
	t.Parallel()
	bothSchemes(t, func(t *testing.T, p *pair) {
		if p.https { // A filter that has decrypted a request forwards its URL in clear.
			p.extra = "adaptation_uses_indirect_client on\n"
		}
		p.extra += "acl filter src 127.0.0.2\nfollow_x_forwarded_for allow filter\n"
		pages := series("/%d", 4)
		p.site.personal(pages)
		filter := p.start().user(2)
		filter.address = netip.MustParseAddr("127.1.0.1") // The log names the client by this address.
		const ann, bob = "X-Forwarded-For: 127.1.0.1", "X-Forwarded-For: 127.1.0.2"
		filter.open(p.site.page("/", links(pages...), fresh), ann)
		filter.send(p.site.URL+pages[0], bob)
		assert.Equal(t, 2, p.site.count(pages[0]), "a copy went to another client")
		for _, path := range pages[:3] {
			assert.True(t, filter.click(path, ann).hit(), path)
		}
		assert.Equal(t, "yours", filter.click(pages[3], ann, "Cookie: user=ann").body)
	})
}

func TestARefusedPageIsStillCachedBySquid(t *testing.T) {
	p := start(t)
	p.user(2).index("/a.htm")
	for n := range byte(5) {
		require.False(t, p.user(3+n).click("/a.htm", "Cookie: cart=1").hit())
	}
	assert.Len(t, p.site.seen(func(r *http.Request) bool { return r.URL.Path == "/a.htm" && !isPrefetch(r) }), 2,
		"the refusal, and the request that Squid alone would make")
}

func TestEachOfAClassGetsAPrivatePageOfTheirOwn(t *testing.T) {
	t.Parallel()
	bothSchemes(t, func(t *testing.T, p *pair) {
		const class = 30
		var serial atomic.Int32
		p.site.handle("/next", func(w http.ResponseWriter, r *http.Request) {
			respond(200, fmt.Sprint(serial.Add(1)), "Cache-Control: private, max-age=0", "Vary: Cookie")(w, r)
		})
		front := p.site.page("/", links("/next"), "Cache-Control: private, max-age=0", "Vary: Cookie")
		p.start()
		var together errgroup.Group
		for n := range byte(class) {
			u := p.user(2 + n)
			together.Go(func() error {
				_, err := u.try(front, analyticsCookie)
				return err
			})
		}
		require.NoError(t, together.Wait())
		p.await("the views", func(r *admin.Status) bool { return r.Prefetch.Batches == class })
		p.idle()
		bodies := map[string]bool{}
		for n := range byte(class) {
			r := p.user(2+n).get(p.site.URL+"/next", analyticsCookie)
			assert.True(t, r.hit(), n)
			bodies[r.body] = true
		}
		assert.Len(t, bodies, class)
	}, "serve-once", "private")
}

func TestChromiumWithAnalyticsCookiesIsServedAndItsScriptsAreNotReaders(t *testing.T) {
	t.Parallel()
	p := newPair(t, "allow", "localhost")
	p.site.URL = sandbox.ByName(p.site.URL)
	p.site.page("/next", "<title>next</title>")
	p.site.page("/ajax", links("/never.htm"))
	b := p.start().chromium(p.site.page("/", `<script>document.cookie = "_ga=GA1.1.1.1"; location = "/front"</script>`))
	p.site.page("/front", links("/next")+`<script>fetch("/ajax?_ajax_nonce=4f2a").then(() => document.title = "ready")</script>`)
	b.await(`document.title == "ready"`)
	testenv.Await(t, "the prefetch", func() bool { return p.site.count("/next") == 1 })
	p.idle()
	b.run("document.links[0].click()")
	b.await(`document.title == "next"`)
	assert.Equal(t, 1, p.site.count("/next"))
	assert.Equal(t, 1, p.site.count("/ajax?_ajax_nonce=4f2a"))
	assert.Contains(t, p.site.seen(func(r *http.Request) bool { return r.URL.Path == "/ajax" })[0].Header.Get("Cookie"), "_ga=")
}
