package intake

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/httpcache"
	"github.com/catalyst/catalyst/internal/outline"
	"github.com/catalyst/catalyst/parser"
)

func TestRequestIsABrowsersButAnonymous(t *testing.T) {
	o := Order{
		Target: outline.Target{URL: "https://cdn.test/f.woff2", Kind: parser.Font, CORS: true},
		Reader: &Reader{UserAgent: "Fox", Language: "fr"}, From: "https://a.test/private/path",
	}
	assert.Equal(t, http.Header{
		"User-Agent": {"Fox"}, "Accept": {"*/*"}, "Accept-Language": {"fr"}, "Accept-Encoding": {"gzip"},
		"Origin": {"https://a.test"}, "Referer": {"https://a.test/"}, "Sec-Purpose": {"prefetch"}, "Via": {"1.1 catalyst (prefetch)"},
	}, o.Header())
	o.URL = "http://cdn.test/f.woff2"
	assert.Empty(t, o.Header().Get("Referer"), "none from https to http")
}

func TestChallengesAreToldFromArticlesAboutThem(t *testing.T) {
	is := func(body, name, value string) bool {
		header := http.Header{"Content-Type": {"text/html"}, name: {value}}
		return challenge(httpcache.Response{Status: 200, Header: header, Body: []byte(body)}, time.Now())
	}
	const check = "<title>Making sure you're NOT A BOT!</title>"
	assert.True(t, is(check, "Cache-Control", "no-cache"))
	assert.True(t, is("", "Cf-Mitigated", "challenge"))
	assert.False(t, is(check, "Cache-Control", "max-age=60"))
	assert.False(t, is(check+strings.Repeat("<a href=x>", 10), "Server", "x"))
	assert.False(t, is("<title>Contact</title><a href=1><a href=2><a href=3>I am not a robot", "Server", "x"))
	assert.False(t, is("<title>Opening hours</title>", "Server", "x"))
}
