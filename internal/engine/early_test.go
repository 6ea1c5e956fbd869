package engine_test

import (
	"io"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/serve/lookup"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

// early returns a campus on which client 1 has just opened a page. Its first link is being fetched, and its second is queued.
func early(t *testing.T, fields string, latency time.Duration) *campus.Campus {
	t.Helper()
	m := campus.New(campus.Settings(t, "host-conns", "1"), func(w http.ResponseWriter, r *http.Request) {
		campus.SetFields(w, fields)
		_, _ = io.WriteString(w, campus.Links(r.URL.Path+"a/", r.URL.Path+"b/"))
	})
	m.Latency = latency
	m.Open(1, "https://a.test/earlier/", "")
	m.Wait(20 * time.Second)
	m.Prefetches = nil
	m.Open(1, "https://a.test/", "")
	m.Wait(latency + latency/10) // The opened page is read first.
	return m
}

func click(client int, u weburl.URL, fields ...string) httpcache.Request {
	header := testenv.Browser(u.Origin(), true)
	for pair := range slices.Chunk(fields, 2) {
		header.Set(pair[0], pair[1])
	}
	return httpcache.Request{Method: http.MethodGet, URL: u, Header: header, Client: campus.Address(client)}
}

func TestAClickJoinsOnlyAPrefetchThatShouldServeItSoon(t *testing.T) {
	const first, quick = "https://a.test/a/", 200 * time.Millisecond
	for name, c := range map[string]struct {
		fields  string
		latency time.Duration
		r       httpcache.Request
		joins   bool
	}{
		"its own copy":            {"", quick, click(1, first), true},
		"another client's copy":   {"", quick, click(2, first), false},
		"a shared page":           {campus.Fresh, quick, click(2, first), true},
		"with a session's cookie": {campus.Fresh, quick, click(2, first, "Cookie", "session=1"), false},
		"a reload":                {campus.Fresh, quick, click(1, first, "Cache-Control", "no-cache"), false},
		"a slow site":             {campus.Fresh, 3 * time.Second, click(1, first), false},
		"an unstorable site":      {"Cache-Control: no-cache", quick, click(1, first), false},
	} {
		m, served := early(t, c.fields, c.latency), false
		assert.Equal(t, c.joins, m.Cache.Arrivals.Join(c.r, m.Cache.Access(c.r), m.Now(), func() {
			served = m.Cache.Answer(c.r, func(httpcache.Response) {}) == reason.None
		}), name)
		m.Wait(lookup.MaxJoin)
		assert.Equal(t, c.joins, served, name)
		m.Wait(time.Minute)
		assert.False(t, m.Cache.Arrivals.Has(first), name)
	}
}

func TestAClickCallsOffItsPrefetchIfThatIsStillQueued(t *testing.T) {
	const second weburl.URL = "https://a.test/b/"
	for client, calledOff := range map[int]bool{1: true, 2: false} {
		m := early(t, "", 200*time.Millisecond)
		assert.False(t, m.Cache.Await(click(client, second)))
		m.Wait(time.Second)
		assert.Equal(t, calledOff, !slices.Contains(m.Prefetches, second), "client %d", client)
	}
}

func TestRobotsAreFetchedWhileAPageIsOnItsWayUnlessTheRulesForbid(t *testing.T) {
	for u, want := range map[weburl.URL]uint64{"https://a.test/": 2, "https://denied.test/": 0, "https://a.test/logout": 0} {
		m := campus.New(campus.Settings(t, "deny", "denied.test"), campus.Site(nil))
		m.Engine.ObserveOpening(u)
		m.Engine.ObserveOpening(u)
		assert.Equal(t, want, m.Engine.Stats().PolicyReads, u)
	}
}

func TestNobodyWaitsForAResourceOfAHostWhoseLastWasNotStored(t *testing.T) {
	for fields, joins := range map[string]bool{campus.Fresh: true, "Cache-Control: no-store": false} {
		m := campus.New(campus.Settings(t, "host-conns", "1"), campus.Site(map[string]campus.Page{
			"/": {Fields: campus.Fresh, Body: campus.Links("/a")}, "/a": {Fields: campus.Fresh, Body: "<img src=1.png><img src=2.png>"},
			"/1.png": {Fields: "Content-Type: image/png|" + fields},
		}))
		m.Open(1, "https://a.test/", "")
		for !slices.Contains(m.Prefetches, "https://a.test/2.png") {
			m.Wait(10 * time.Millisecond)
		}
		assert.Equal(t, joins, m.Cache.Arrivals.Join(click(1, "https://a.test/2.png"), httpcache.NoCookies, m.Now(), func() {}), fields)
	}
}

func TestNobodyWaitsForAPrefetchThatIsOverdue(t *testing.T) {
	m, r := early(t, campus.Fresh, 200*time.Millisecond), click(1, "https://a.test/a/")
	joins := func(after time.Duration) bool {
		return m.Cache.Arrivals.Join(r, httpcache.NoCookies, m.Now().Add(after), func() {})
	}
	assert.True(t, joins(500*time.Millisecond))
	assert.False(t, joins(2*time.Second), "it may be stuck")
}

func TestNobodyWaitsForAPrefetchOfWhatSquidMayHave(t *testing.T) {
	for hints, expected := range map[string]bool{"false": true, "true": false} { // A page to hint is fetched without asking Squid.
		m := campus.New(campus.Settings(t, "hints", hints),
			campus.Site(map[string]campus.Page{"/": {Fields: campus.Fresh, Body: campus.Links("/a")}}))
		m.Open(1, "https://a.test/", "")
		for !slices.Contains(m.Prefetches, "https://a.test/a") {
			m.Wait(m.Latency / 10)
		}
		assert.Equal(t, expected, m.Cache.Arrivals.Has("https://a.test/a"), hints)
	}
}
