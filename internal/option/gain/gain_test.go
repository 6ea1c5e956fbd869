package gain

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/sitetable"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/views"
)

// scene is an option in an engine that only tracks page views.
type scene struct {
	*Option
	tracker *views.Tracker
	now     time.Time
}

func newScene(cfg Config) *scene {
	s := &scene{tracker: views.NewTracker(), now: time.Unix(1e9, 0)}
	s.Option = New(s, cfg)
	return s
}

func (s *scene) Now() time.Time         { return s.now }
func (s *scene) Pauses() *views.Pauses  { return &s.tracker.Pauses }
func (s *scene) Config() *engine.Config { return &engine.Config{} }

func (s *scene) Fetchable(links []pagelinks.Target, _ int, done func([]weburl.URL)) {
	var urls []weburl.URL
	for _, link := range links {
		urls = append(urls, link.URL)
	}
	done(urls)
}

func (s *scene) log(r *accesslog.Record, access httpcache.Access) {
	r.Destination = map[bool]string{true: "document"}[r.Page()]
	s.Observe(views.NewRequest(r, s.tracker.Observe(r), access))
}

func (s *scene) rank(page weburl.URL, taken int, links ...weburl.URL) {
	r := engine.Ranking{Browser: views.BrowserOf(netip.IPv6Loopback(), ""), Page: page, Access: httpcache.NoCookies, Taken: taken}
	for _, u := range links {
		r.Links = append(r.Links, pagelinks.Target{URL: u})
	}
	s.Ranked(r)
}

func (s *scene) line(u, referer weburl.URL, result string) *accesslog.Record {
	r := &accesslog.Record{
		Time: s.now, Elapsed: 200 * time.Millisecond, Client: netip.IPv6Loopback(), Method: "GET", Status: 200, Size: 1000, URL: u,
		Referer: string(referer), Result: "TCP_MISS", ContentType: "text/html", CacheControl: "max-age=600",
	}
	if result != "" {
		r.Result, r.ByICAP, r.Elapsed = result, result == "NONE", 0
	}
	return r
}

func (s *scene) see(u, referer weburl.URL, result string) {
	s.log(s.line(u, referer, result), httpcache.NoCookies)
}

func TestAHitIsCatalystsOnlyIfSquidAloneWouldHaveMissed(t *testing.T) {
	s := newScene(Config{})
	s.see("http://a.test/", "", "")
	for _, f := range []engine.Fetch{{URL: "http://a.test/1"}, {URL: "http://a.test/2", ThroughSquid: true}, {URL: "http://a.test/3"}} {
		f.Site, f.Bytes = "a.test", 1000
		f.Class = engine.ClassLink
		s.Fetched(f)
	}
	for range 2 {
		s.see("http://a.test/1", "", "NONE")
		s.see("http://a.test/2", "", "TCP_HIT")
	}
	got := s.Total()
	assert.Equal(t, Counts{Requests: 5, Hits: 4, HitsAlone: 2, Bytes: 4000, BytesAlone: 3000, Waited: 0.2, Saved: 0.4, Prefetches: 3, Used: 2},
		got.Counts)
	assert.Equal(t, sitetable.Row{Site: "a.test", SavedSeconds: 0.4, ExtraBytes: 1000, Limit: "never-used"}, s.Sites()[0].Row)
	recent := s.Recent()
	assert.True(t, !recent[0].Used && recent[1].Used && recent[2].Used)

	s.now = s.now.Add(time.Hour)
	s.see("http://a.test/1", "", "NONE")
	assert.EqualValues(t, 2, s.Total().HitsAlone, "Squid's copy would be stale by now")
	assert.Len(t, s.Timeline(s.now), 2)
	assert.Len(t, s.Timeline(s.now.Add(150*time.Minute)), 1)

	s.ForgetSite("a.test")
	assert.Empty(t, s.Sites())
	assert.Empty(t, s.Recent())
}

func TestTheCurveChargesALinkOnceForEachN(t *testing.T) {
	s := newScene(Config{})
	const one, two, x, y weburl.URL = "http://a.test/1", "http://a.test/2", "http://a.test/x", "http://a.test/y"
	s.see(one, "", "")
	s.rank(one, 0, x, y)
	s.see(two, "", "")
	s.rank(two, 0, y, x, one)
	for _, p := range s.Curve().Points[:3] {
		assert.InDelta(t, 2, p.TrafficRatio, 1e-9, "x and y at any N, and never a page that Squid has")
	}
	withCookie := s.line(y, one, "")
	withCookie.Cookie = true
	s.log(withCookie, httpcache.OtherCookies)
	s.see(x, one, "")
	assert.Equal(t, []Point{{1, 0.5, 0.5, 0.5, 1.25, 0, 0.0975}, {2, 1, 0.5, 0.5, 1.25, 0, 0.0975}}, s.Curve().Points[:2])
}

func TestMoreLinksThanTheCurveHasDoNotCalibrateIt(t *testing.T) {
	s := newScene(Config{Links: 1})
	view := func(n int) {
		page := weburl.URL(fmt.Sprint("https://a.test/", n))
		s.see(page, "", "")
		s.rank(page, s.model.cfg.Links, page+"a")
		s.Fetched(engine.Fetch{Class: engine.ClassLink, URL: page + "a", Site: "a.test", Bytes: 1000 * int64(s.model.cfg.Links)})
	}
	for n := range 100 {
		if n == 50 {
			s.Configure(Config{Links: MaxLinks + 10})
		}
		view(n)
	}
	assert.InDelta(t, 2, s.Curve().Points[0].TrafficRatio, 0.01)
}

func TestAHitOnAUsersOwnCopyIsNoUseOfAnEarlierPrefetch(t *testing.T) {
	s := newScene(Config{})
	s.Fetched(engine.Fetch{Class: engine.ClassLink, URL: "http://a.test/x", Site: "a.test", Bytes: 1000, ThroughSquid: true})
	s.see("http://a.test/x", "", "")
	s.see("http://a.test/x", "", "TCP_HIT")
	assert.Zero(t, s.Total().Used)
}
