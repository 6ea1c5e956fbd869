package request

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/valyala/fasthttp"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/parser"
)

func TestRequestIsABrowsersButAnonymous(t *testing.T) {
	o := Spec{
		Target: pagelinks.Target{URL: "https://cdn.test/f.woff2", Kind: parser.Font, CORS: true},
		Client: &Client{UserAgent: "Fox", Language: "fr", Encoding: "gzip, br;q=0.9, dcb, dcz, *"}, From: "https://a.test/private/path",
	}
	assert.Equal(t, http.Header{
		"User-Agent": {"Fox"}, "Accept": {"*/*"}, "Accept-Language": {"fr"}, "Accept-Encoding": {"gzip, br;q=0.9"},
		"Sec-Fetch-Dest": {"font"}, "Sec-Fetch-Mode": {"cors"}, "Sec-Fetch-Site": {"cross-site"},
		"Origin": {"https://a.test"}, "Referer": {"https://a.test/"}, "Sec-Purpose": {"prefetch"}, "Via": {"1.1 catalyst (prefetch)"},
	}, o.Header())
	o.URL = "http://cdn.test/f.woff2"
	assert.Empty(t, o.Header().Get("Referer"), "none from https to http")
}

func TestChallengesAreToldFromArticlesAboutThem(t *testing.T) {
	is := func(body, name, value string) bool {
		header := http.Header{"Content-Type": {"text/html"}, name: {value}}
		return isChallenge(httpcache.Response{Status: 200, Header: header, Body: []byte(body)}, time.Now())
	}
	const check = "<title>Making sure you're NOT A BOT!</title>"
	assert.True(t, is(check, "Cache-Control", "no-cache"))
	assert.True(t, is("", "Cf-Mitigated", "challenge"))
	assert.False(t, is(check, "Cache-Control", "max-age=60"))
	assert.False(t, is(check+strings.Repeat("<a href=x>", 10), "Server", "x"))
	assert.False(t, is("<title>Contact</title><a href=1><a href=2><a href=3>I am not a robot", "Server", "x"))
	assert.False(t, is("<title>Opening hours</title>", "Server", "x"))
}

func classify(status int, body string, fields ...string) (*httpcache.Object, Outcome) {
	header := http.Header{"Content-Type": {"text/html"}, "Cache-Control": {"max-age=600"}}
	for field := range slices.Chunk(fields, 2) {
		header.Add(field[0], field[1])
	}
	browser := testenv.Browser("https://a.test", true)
	o := &Spec{Target: pagelinks.Target{URL: "https://a.test/next"}, From: "https://a.test/",
		Client: &Client{UserAgent: browser.Get("User-Agent")}}
	p, _ := parser.New(nil, nil)
	links := pagelinks.Extractor{Parser: p, Rules: pagelinks.NewRules(pagelinks.RulesConfig{})}
	j := Classifier{Harmless: cookies.NewList(true, nil), Links: links}
	now := time.Now()
	return j.Classify(o, o.Header(), &fetcher.Response{Status: status, Header: header, Body: []byte(body), Sent: now, Received: now}, nil)
}

func TestAResponseIsKeptWithoutItsHarmlessCookies(t *testing.T) {
	const reloads = "<script>location.reload()</script>"
	for name, c := range map[string]struct {
		status       int
		body, cookie string
		want         reason.Reason
	}{
		"a load balancer's":        {200, reloads, "AWSALB=1; Path=/", reason.None},
		"any other":                {200, "", "id=7", reason.SetCookie},
		"a redirect":               {302, "", "AWSALB=1", reason.SetCookie},
		"an article behind a WAF":  {200, reloads + strings.Repeat("<a href=x>", 10), "__cf_bm=1", reason.None},
		"a plain page behind one":  {200, "<p>Closed today", "__cf_bm=1", reason.None},
		"what may be a bot check":  {200, reloads, "__cf_bm=1", reason.SetCookie},
		"one that needs no script": {200, "<meta http-equiv=Refresh content=1>", "datadome=1", reason.SetCookie},
	} {
		o, out := classify(c.status, c.body, "Set-Cookie", "_ga=1", "Set-Cookie", c.cookie)
		if assert.Equal(t, c.want, out.Why, name) && o != nil {
			assert.Empty(t, o.Header["Set-Cookie"], name)
		}
	}
}

func TestWhatIsStoredMatchesABrowsersClick(t *testing.T) {
	click := httpcache.Request{Method: http.MethodGet, URL: "https://a.test/next", Header: testenv.Browser("https://a.test", true)}
	click.Header.Set("Host", "a.test")
	for _, vary := range []string{"Host", "upgrade-insecure-requests", "Sec-Fetch-Dest, Sec-Fetch-Mode, Sec-Fetch-Site", "Origin, X-Theme"} {
		o, out := classify(200, "", "Vary", vary)
		require.Equal(t, reason.None, out.Why, vary)
		_, why := o.Reply(click, time.Now())
		assert.Equal(t, reason.None, cmp.Or(why, o.Check(click, httpcache.NoCookies, time.Now())), vary)
	}
	for _, vary := range []string{"Referer", "X-Forwarded-For", "Sec-CH-UA-Mobile", "Sec-Fetch-User"} {
		_, out := classify(200, "", "Vary", vary)
		assert.Equal(t, reason.Vary, out.Why, vary)
	}
}

func TestAHugeBodyIsTakenToHoldATokenWithoutBeingUnpacked(t *testing.T) {
	for size, want := range map[int]bool{1 << 20: false, 3 << 20: true} {
		body := fasthttp.AppendGzipBytes(nil, []byte(strings.Repeat(" ", size)))
		assert.Equal(t, want, MayHoldToken(httpcache.Response{Header: http.Header{"Content-Encoding": {"gzip"}}, Body: body}), size)
	}
}

func TestLowerASCIIChangesOnlyCapitals(t *testing.T) {
	var text, want []byte
	for c := range byte(255) {
		text, want = append(text, c), append(want, map[bool]byte{false: c, true: c + 'a' - 'A'}['A' <= c && c <= 'Z'])
		require.Equal(t, want, lowerASCII(text))
	}
}
