package engine_test

import (
	"maps"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

const home weburl.URL = "https://a.test/home"

// openHome has client 1 open the home page, and waits for the prefetching.
func openHome(c *campus.Campus) {
	c.Open(1, home, "")
	c.Wait(5 * time.Second)
}

func siteWith(pages map[string]campus.Page, links ...string) http.HandlerFunc {
	all := map[string]campus.Page{"/home": {Fields: campus.Fresh, Body: campus.Links(links...)}}
	maps.Copy(all, pages)
	return campus.Site(all)
}

func TestAPersonalPageIsNotFetchedAgainForItsLinks(t *testing.T) {
	for fields, fetched := range map[string]bool{campus.Fresh: true, "Cache-Control: private": false, "Cache-Control: no-store": false} {
		c := campus.New(campus.Settings(t), campus.Site(map[string]campus.Page{"/home": {Fields: fields, Body: campus.Links("/a")}}))
		openHome(c)
		assert.Equal(t, fetched, slices.Contains(c.Prefetches, home), fields)
		assert.Equal(t, !fetched, c.Engine.Stats().Unread[reason.Personal] == 1, fields)
	}
}

func TestAnOpenedPageIsNotFetchedAgainIfItsURLActs(t *testing.T) {
	c := campus.New(campus.Settings(t), campus.Site(nil))
	c.Open(1, "https://a.test/logout", "")
	c.Wait(5 * time.Second)
	assert.Empty(t, c.Prefetches)
}

func TestARedirectMustPassTheLinkRules(t *testing.T) {
	for location, why := range map[string]reason.Reason{
		"/b": reason.None, "/logout": reason.ActionPath, "https://other.test/": reason.OffSite, "/trap": reason.Hidden,
	} {
		c := campus.New(campus.Settings(t), siteWith(map[string]campus.Page{
			"/home": {Fields: campus.Fresh, Body: campus.Links("/a") + "<a hidden href=/trap>Trap</a>"},
			"/a":    {Status: http.StatusFound, Fields: "Location: " + location},
		}))
		openHome(c)
		if why == reason.None {
			assert.Equal(t, []weburl.URL{home, "https://a.test/a", "https://a.test/b"}, c.Prefetches)
		} else {
			assert.Equal(t, []weburl.URL{home, "https://a.test/a"}, c.Prefetches, location)
			assert.Positive(t, c.Engine.Stats().Skipped[why], location)
		}
	}
}

func TestAChainOfRedirectsEnds(t *testing.T) {
	c := campus.New(campus.Settings(t), func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/home" {
			siteWith(nil, "/a")(w, r)
		} else {
			http.Redirect(w, r, r.URL.Path+"/a", http.StatusFound)
		}
	})
	openHome(c)
	assert.Len(t, c.Prefetches, 2+pagelinks.MaxRedirects)
	assert.EqualValues(t, 1, c.Engine.Stats().Skipped[reason.Redirects])
}

func TestAHostThatAsksForAPauseGetsNoRequestUntilItEnds(t *testing.T) {
	c := campus.New(campus.Settings(t, "host-conns", "1"), siteWith(map[string]campus.Page{
		"/a": {Status: http.StatusTooManyRequests, Fields: "Retry-After: 120"},
	}, "/a", "/b", "/c"))
	openHome(c)
	c.Open(2, "https://a.test/other", "")
	c.Wait(time.Minute)
	assert.Equal(t, []weburl.URL{home, "https://a.test/a"}, c.Prefetches, "neither waiting links nor an opened page")
	c.Wait(time.Minute)
	c.Open(2, "https://a.test/other", "")
	c.Wait(time.Second)
	assert.Contains(t, c.Prefetches, weburl.URL("https://a.test/other"))
}

func TestNothingIsFetchedThatCouldNotBeServed(t *testing.T) {
	for warm, fetches := range map[string]int{"false": 0, "true": 2} {
		c := campus.New(campus.Settings(t, "warm", warm), siteWith(nil, "/a"))
		c.Blocked = reason.StoreDown
		openHome(c)
		assert.Len(t, c.Prefetches, fetches, "what goes into Squid's cache needs no store")
	}
}

func TestACopyIsStoredOnlyForAKnownClient(t *testing.T) {
	c := campus.New(campus.Settings(t), siteWith(map[string]campus.Page{"/a": {Body: "It says nothing of its freshness."}}, "/a"))
	stranger := func(u weburl.URL) bool {
		return c.Send(httpcache.Request{Method: http.MethodGet, URL: u, Header: testenv.Browser(u.Origin(), true)}).Hit
	}
	stranger(home)
	c.Wait(5 * time.Second)
	require.Contains(t, c.Prefetches, weburl.URL("https://a.test/a"))
	assert.False(t, stranger("https://a.test/a"), "any request without an address would pass for its owner")

	c = campus.New(campus.Settings(t), c.Origin)
	openHome(c)
	assert.False(t, stranger("https://a.test/a"))
	assert.False(t, c.Open(2, "https://a.test/a", "").Hit)
	assert.True(t, c.Open(1, "https://a.test/a", "").Hit)
}

// counted is a purpose that records how its jobs end.
type counted struct{ ends *[]reason.Reason }

func (counted) Traits() engine.Traits                      { return engine.Traits{} }
func (counted) Sources(*engine.Job) engine.Sources         { return engine.Sources{Store: true, Squid: true} }
func (counted) Check(*engine.Job, time.Time) reason.Reason { return reason.None }
func (p counted) Finish(_ *engine.Job, r engine.Result)    { *p.ends = append(*p.ends, r.Why) }

func TestAJobFinishesOnceHoweverItEnds(t *testing.T) {
	for want, meanwhile := range map[reason.Reason]func(*campus.Campus){
		reason.None:      func(*campus.Campus) {},
		reason.StoreDown: func(c *campus.Campus) { c.Blocked = reason.StoreDown },
		reason.Timeout:   func(c *campus.Campus) { c.Wait(300 * time.Millisecond); c.Unreachable = true },
		reason.Invalidated: func(c *campus.Campus) {
			c.Wait(300 * time.Millisecond)
			c.Send(httpcache.Request{Method: http.MethodPost, URL: home, Header: http.Header{}})
		},
	} {
		var ends []reason.Reason
		c := campus.New(campus.Settings(t), campus.Site(nil))
		c.Latency = 200 * time.Millisecond
		batch := c.Engine.Submit(request.Spec{Target: pagelinks.Target{URL: home}, Client: &request.Client{}}, counted{&ends}, time.Minute)
		meanwhile(c)
		c.Wait(time.Second)
		assert.Equal(t, []reason.Reason{want}, ends)
		assert.Zero(t, batch.Pending())
		assert.Equal(t, want == reason.None, c.Cache.Has([]byte(home)), want)
	}
}

// closedAtNight is an option whose reason the engine has never heard of.
type closedAtNight struct{}

func (closedAtNight) Closed(now time.Time) reason.Reason {
	if now.Second() > 0 {
		return "night"
	}
	return reason.None
}

func TestAClosedGateCostsOnlyTheLinksThatWereChosen(t *testing.T) {
	c := campus.New(campus.Settings(t, "links", "2"), siteWith(nil, "/a", "/b", "/c", "/d", "/e"))
	cfg := *c.Engine.Config()
	cfg.Gates = []engine.Gate{closedAtNight{}}
	c.Engine.Configure(cfg)
	c.Latency = 600 * time.Millisecond // The gate closes while the opened page is being fetched.
	openHome(c)
	assert.Equal(t, []weburl.URL{home}, c.Prefetches)
	assert.EqualValues(t, 2, c.Engine.Stats().Skipped["night"])
}
