package gain

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/parser"
)

// The test simulates 100 page views a second, with twenty links each, whose fetches end two seconds later.
func TestTheBudgetSettlesAndFollowsAChange(t *testing.T) {
	s, random := newScene(Config{Budget: 2, Links: 20}), rand.New(rand.NewPCG(1, 2))
	var late [200]int64
	for minute := range 16 {
		linkBytes := []float64{25_000, 10_000}[minute/8]
		before := s.Total()
		for n := range 6000 {
			s.now = s.now.Add(10 * time.Millisecond)
			r := s.line("http://a.test/", "", "")
			r.Size = int64(100_000 * random.ExpFloat64())
			s.log(r, httpcache.NoCookies)
			s.Fetched(engine.Fetch{Class: engine.ClassLink, URL: "http://a.test/x", Bytes: late[n%200]})
			late[n%200] = 0
			for rank := range 20 {
				if s.Admits(engine.Candidate{Site: "a.test", Chance: random.Float64() / float64(rank+3), Access: httpcache.NoCookies}) {
					late[n%200] += int64(linkBytes * random.ExpFloat64())
				}
			}
		}
		after := s.Total()
		ratio := figure.Ratio(after.Bytes-before.Bytes, after.BytesAlone-before.BytesAlone)
		t.Logf("minute %d: %.2fx, %.1f links", minute, ratio, s.LinksTaken())
		assert.LessOrEqual(t, after.Bytes, 2*after.BytesAlone+allowance)
		if minute%8 >= 4 {
			assert.InDelta(t, 2, ratio, 0.1)
			assert.InEpsilon(t, 100_000/linkBytes, s.LinksTaken(), 0.15)
		}
	}
}

func TestWhatMakesAPrefetchWorthItsBytes(t *testing.T) {
	s := newScene(Config{Budget: 2, Once: httpcache.OnceUnmarked})
	open := func(u weburl.URL, change func(*accesslog.Record)) {
		r := s.line(u, "", "")
		change(r)
		s.log(r, httpcache.NoCookies)
	}
	same := func(*accesslog.Record) {}
	open("https://a.test/", same)
	open("https://slow.test/", func(r *accesslog.Record) { r.Elapsed *= 4 })
	open("https://large.test/", func(r *accesslog.Record) { r.Size *= 100 })
	open("https://closed.test/", func(r *accesslog.Record) { r.CacheControl = "no-store" })
	for range 10 {
		open("https://a.test/popular", same)
	}
	worth := func(u weburl.URL, change func(*engine.Candidate)) float64 {
		c := engine.Candidate{Target: pagelinks.Target{URL: u}, Site: u.Site(), Access: httpcache.NoCookies, Chance: 0.1}
		change(&c)
		seconds, bytes := s.model.worth(c, s.now)
		return seconds / bytes
	}
	asItIs := func(*engine.Candidate) {}
	usual := worth("https://a.test/new", asItIs)
	for name, better := range map[string]float64{
		"likelier":         worth("https://a.test/new", func(c *engine.Candidate) { c.Chance = 0.2 }),
		"a renewal":        worth("https://a.test/new", func(c *engine.Candidate) { c.Renewal = true }),
		"wanted by others": worth("https://a.test/popular", asItIs),
		"on a slow site":   worth("https://slow.test/new", asItIs),
	} {
		assert.Greater(t, better, 1.5*usual, name)
	}
	assert.Less(t, worth("https://large.test/new", asItIs), usual/10)
	assert.Zero(t, worth("https://closed.test/new", asItIs))

	open("https://brief.test/", func(r *accesslog.Record) { r.CacheControl = "max-age=10" })
	open("https://unmarked.test/", func(r *accesslog.Record) { r.CacheControl = "" })
	first := worth("https://unmarked.test/new", asItIs)
	assert.Greater(t, first, 0.9*usual)
	assert.Less(t, worth("https://brief.test/new", asItIs), usual/5, "most clicks come after it has expired")
	assert.Less(t, worth("https://unmarked.test/new", func(c *engine.Candidate) { c.CopyLeft = 2 * time.Minute }), first/5)
	image := func(together int) float64 {
		return worth("https://a.test/new.png", func(c *engine.Candidate) { c.Kind, c.Together = parser.Image, together })
	}
	assert.InEpsilon(t, image(1)/4, image(4), 0.01)
	assert.Zero(t, worth("https://a.test/new", func(c *engine.Candidate) { c.Access = httpcache.Authenticated }))
}

func TestABudgetsFewFetchesDoNotMakeMoreLinksLookCheap(t *testing.T) {
	s := newScene(Config{Budget: 2})
	for n := range 50 {
		page := weburl.URL(fmt.Sprint("https://a.test/", n))
		s.see(page, "", "")
		s.rank(page, 4, page+"a", page+"b", page+"c", page+"d")
		s.Fetched(engine.Fetch{Class: engine.ClassLink, URL: page + "a", Site: "a.test", Bytes: 1000})
	}
	assert.InDelta(t, 5, s.Curve().Points[3].TrafficRatio, 0.01)
}

func TestAPageThatCannotBeServedCostsAllItsBytes(t *testing.T) {
	s := newScene(Config{Budget: 2})
	s.see("https://a.test/", "", "")
	used := 0.5 * s.Pauses().Within(10*time.Minute) // The click has to come while the page is fresh.
	for access, want := range map[httpcache.Access]float64{httpcache.NoCookies: 1000 * (1 - used), httpcache.Authenticated: 1000} {
		_, bytes := s.model.worth(engine.Candidate{Target: pagelinks.Target{URL: "https://a.test/new"}, Site: "a.test", Access: access,
			Chance: 0.5}, s.now)
		assert.InDelta(t, want+headerBytes, bytes, 1e-6)
	}
}

func TestWhatSquidHasIsFreeUnlessItIsFetchedAnyway(t *testing.T) {
	s := newScene(Config{Budget: 1.01})
	s.Fetched(engine.Fetch{Class: engine.ClassLink, URL: "http://a.test/large", Bytes: allowance})
	s.see("https://a.test/", "", "")
	c := engine.Candidate{Target: pagelinks.Target{URL: "https://a.test/"}, Site: "a.test", Access: httpcache.NoCookies, Chance: 0.5}
	assert.True(t, s.Admits(c))
	c.NeedsStore = true
	assert.False(t, s.Admits(c))
}

func TestALongQuietSpellDoesNotPayForABurst(t *testing.T) {
	s := newScene(Config{Budget: 2})
	for n := range 1000 { // These earn 100 MB of credit.
		s.sized(weburl.URL(fmt.Sprint("https://a.test/", n)), 100_000, "")
	}
	s.Fetched(engine.Fetch{Class: engine.ClassLink, URL: "http://a.test/large", Bytes: 8_000_000})
	assert.False(t, s.Overspent())
	s.Fetched(engine.Fetch{Class: engine.ClassLink, URL: "http://a.test/large", Bytes: 1_000_000})
	assert.True(t, s.Overspent())
}
