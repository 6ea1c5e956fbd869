package hints_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/option/hints"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

const home weburl.URL = "https://a.test/home"

func TestOnlyWhatThisClientWouldBeServedIsHinted(t *testing.T) {
	c := campus.New(campus.Settings(t, "hints", "true"), campus.Site(map[string]campus.Page{
		"/home": {Fields: campus.Fresh, Body: campus.Links("/once", "/short", "/good", "https://b.a.test/")},
		"/once": {}, "/short": {Fields: "Cache-Control: max-age=200"},
	}))
	hinter := hints.NewHinter(func(r httpcache.Request) []weburl.URL { return c.Hints.Choose(r, c.Cache.Access(r)) })
	request := func(u weburl.URL, field, value string) httpcache.Request {
		r := httpcache.Request{Method: http.MethodGet, URL: u, Header: testenv.Browser("https://a.test", true), Client: campus.Address(1)}
		r.Header.Set(field, value)
		return r
	}
	prefetch := request("https://a.test/good", "Sec-Purpose", "prefetch")
	c.Open(1, home, "")
	c.Wait(2 * time.Second)

	assert.Empty(t, hinter.Link(request(home, "Cookie", "id=7")))
	assert.Empty(t, hinter.Link(request(home, "Save-Data", "on")))
	assert.False(t, hinter.FollowsHint(prefetch), "the site's own prefetches go to the origin")
	assert.Equal(t, "<https://a.test/good>; rel=prefetch", hinter.Link(request(home, "Cookie", "_ga=1")))
	assert.True(t, hinter.FollowsHint(prefetch))
	assert.False(t, hinter.FollowsHint(request(prefetch.URL, "Cookie", "_ga=1")), "a click goes to the origin")

	// The browser follows the hint. Its user's click then shows only in the Referer of an image.
	c.Send(prefetch)
	c.Wait(time.Second)
	assert.EqualValues(t, 1, c.Engine.Stats().Batches)
	c.Send(httpcache.Request{Method: http.MethodGet, URL: "https://a.test/a.png", Client: prefetch.Client,
		Header: http.Header{"Referer": {string(prefetch.URL)}, "Sec-Fetch-Dest": {"image"}}})
	c.Wait(time.Second)
	assert.EqualValues(t, 2, c.Engine.Stats().Batches)
	assert.Equal(t, hints.Stats{Offered: 1, Pushed: 1, Used: 1}, c.Hints.Stats())
}
