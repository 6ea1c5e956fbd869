package engine

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/keep/index"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/serve/lookup"
	"github.com/catalyst/catalyst/parser"
)

// fake is a world in which all but a fetch is instant. Each page has three
// links and an image, and Squid holds the pages named in cached.
type fake struct {
	*Engine
	now      time.Time
	soon     []func()
	queued   []*Job
	cached   map[weburl.URL]bool
	held     map[weburl.URL]bool
	robots   string
	policies int
	asked    map[weburl.URL]int // This counts the queries to Squid.
}

// fakeStore has the two methods that the engine uses.
type fakeStore struct {
	lookup.Store
	f *fake
}

func (s fakeStore) Remove(u weburl.URL) { delete(s.f.held, u) }

func (s fakeStore) Peek(u weburl.URL) (index.Entry, bool) {
	return index.Entry{Meta: httpcache.Meta{Expires: httpcache.At(s.f.now).Add(time.Hour)}}, s.f.held[u]
}

func newFake(links int) *fake {
	f := &fake{now: time.Unix(1e9, 0), cached: map[weburl.URL]bool{}, held: map[weburl.URL]bool{}, asked: map[weburl.URL]int{}}
	cache := lookup.New(fakeStore{f: f}, f.Now, nil)
	cache.Configure(lookup.Config{Harmless: cookies.NewList(true, nil), Once: httpcache.OnceUnmarked})
	f.Engine = New(f, cache)
	f.Configure(Config{Links: links, Images: 1, Rules: pagelinks.NewRules(pagelinks.RulesConfig{})})
	return f
}

func (f *fake) Now() time.Time                    { return f.now }
func (f *fake) Obstacle(weburl.URL) reason.Reason { return reason.None }
func (f *fake) FromOrigin(j *Job)                 { f.queued = append(f.queued, j) }
func (f *fake) FromStore(j *Job)                  { f.After(0, func() { j.Done(request.NoResponse(reason.Absent)) }) }

func (f *fake) After(d time.Duration, then func()) {
	f.soon = append(f.soon, func() { f.now = f.now.Add(d); then() })
}

func (f *fake) FromSquid(j *Job) {
	f.asked[j.URL]++
	out := request.NoResponse(reason.Absent)
	if f.cached[j.URL] {
		out = content(j)
	}
	f.After(0, func() { j.Done(out) })
}

func (f *fake) CheckSquid(c *SquidCheck) {
	f.After(0, func() {
		if c.Begin() {
			for i, r := range c.Resources {
				f.asked[r.URL]++
				c.Resources[i].Held, c.Resources[i].Answered = f.cached[r.URL], true
			}
			c.Done()
		}
	})
}

func (f *fake) FetchPolicy(_ weburl.URL, _ bool, done func(*fetcher.Response, error)) {
	f.policies++
	f.After(0, func() { done(&fetcher.Response{Status: 200, Body: []byte(f.robots)}, nil) })
}

func content(j *Job) request.Outcome {
	if j.Kind != pagelinks.Page {
		return request.Outcome{}
	}
	return request.Outcome{Links: &pagelinks.List{
		Links:     []pagelinks.Target{{URL: j.URL + "1"}, {URL: j.URL + "2"}, {URL: j.URL + "3"}},
		Resources: []pagelinks.Target{{URL: j.URL + ".png", Kind: parser.Image}},
		Frames:    []string{string(j.URL) + "-frame"},
	}}
}

func (f *fake) settle() {
	for ; len(f.soon) > 0; f.soon = f.soon[1:] {
		f.soon[0]()
	}
}

func (f *fake) line(client byte, path string) *accesslog.Record {
	return &accesslog.Record{
		Time: f.now, Client: netip.AddrFrom4([4]byte{10, 0, 0, client}), Method: "GET",
		URL: weburl.URL("http://a.test" + path), Status: 200, ContentType: "text/html",
	}
}

func (f *fake) view(client byte, path string) {
	r := f.line(client, path)
	f.cached[r.URL] = true
	f.Observe(r, httpcache.NoCookies)
	f.settle()
}

// fetch works through the queue as one worker would, and returns the paths.
func (f *fake) fetch() (paths []string) {
	for f.settle(); len(f.queued) > 0; f.settle() {
		slices.SortStableFunc(f.queued, func(a, b *Job) int { return a.Priority() - b.Priority() })
		j := f.queued[0]
		f.queued = f.queued[1:]
		if j.Begin() {
			paths, f.held[j.URL] = append(paths, j.URL.Path()), true
			j.Done(content(j))
		}
	}
	return paths
}

func TestALikelyPagesImageGoesBeforeAnUnlikelyPageAndNoClientWaitsForAnother(t *testing.T) {
	f := newFake(2)
	f.view(1, "/a")
	f.view(2, "/b")
	f.view(3, "/a")
	assert.Equal(t, []string{"/a1", "/b1", "/a1.png", "/b1.png", "/a2", "/b2", "/a2.png", "/b2.png"}, f.fetch())
	assert.Equal(t, 2, f.policies)
}

func TestWorkIsDroppedOnceItsReaderHasMovedOn(t *testing.T) {
	f := newFake(1)
	f.view(1, "/a")
	f.view(1, "/b")
	f.view(1, "/b-frame")
	assert.Equal(t, []string{"/b1", "/b1.png"}, f.fetch())
	f.view(1, "/c")
	f.now = f.now.Add(MaxWait + 1)
	assert.Empty(t, f.fetch())
	assert.EqualValues(t, 2, f.Stats().Skipped[reason.MovedOn])
}

func TestAFrameThatIsLoggedEarlyDoesNotEndItsParentsRound(t *testing.T) {
	f := newFake(1)
	f.Observe(f.line(1, "/a"), httpcache.NoCookies)
	frame := f.line(1, "/a-frame")
	frame.Referer = "http://a.test/a"
	f.Observe(frame, httpcache.NoCookies)
	assert.Contains(t, f.fetch(), "/a1")
}

func TestANewerResponseFromTheOriginDisplacesOurs(t *testing.T) {
	f := newFake(1)
	r := f.line(1, "/a")
	r.Status, r.Cookie, f.held[r.URL] = 403, true, true
	f.Observe(r, httpcache.NoCookies)
	assert.Len(t, f.held, 1, "it may have been for this user alone")
	r.Cookie = false
	f.Observe(r, httpcache.NoCookies)
	assert.Empty(t, f.held)
}

func TestLikelyAndQuickPagesGoFirstButNoChildBeforeItsParent(t *testing.T) {
	f := newFake(4)
	choice := func(host string, p float32, took time.Duration, parent weburl.URL) predict.Choice {
		u := weburl.URL("http://" + host + "/")
		f.recordLoadTime(u, took)
		return predict.Choice{Target: pagelinks.Target{URL: u}, Probability: p, Parent: parent}
	}
	chosen := []predict.Choice{
		choice("slow", 0.5, 2*time.Second, ""), choice("child", 0.4, 0, "http://slow/"), choice("quick", 0.2, 0, ""), choice("rare", 0.01, 0, ""),
	}
	var hosts []string
	for _, c := range f.schedule(chosen) {
		hosts = append(hosts, c.URL.Host())
	}
	assert.Equal(t, []string{"quick", "slow", "child", "rare"}, hosts)
}

func TestBacklogStartsNothingButStillInvalidates(t *testing.T) {
	f := newFake(1)
	view, post := f.line(1, "/a"), f.line(1, "/b")
	post.Method, f.held[post.URL] = "POST", true
	f.now = f.now.Add(MaxLineAge + 1)
	f.Observe(view, httpcache.NoCookies)
	f.Observe(post, httpcache.NoCookies)
	assert.Empty(t, f.fetch())
	assert.Empty(t, f.held)
}

func TestAFetchThatAPOSTOvertookIsNotKept(t *testing.T) {
	f := newFake(1)
	f.view(1, "/a")
	j := f.queued[0]
	require.True(t, j.Begin())
	post := f.line(2, "/a1")
	post.Method = "POST"
	f.Observe(post, httpcache.NoCookies)
	f.held[j.URL] = true
	j.Done(content(j))
	assert.Empty(t, f.held)
}

func TestRobotsFreesTheSlotAndSetsTheGap(t *testing.T) {
	f := newFake(1)
	f.robots = "User-agent: catalyst\nDisallow: /a1\nCrawl-delay: 3"
	f.view(1, "/a")
	assert.Equal(t, 3*time.Second, f.queued[0].Gap)
	assert.Equal(t, []string{"/a2", "/a2.png"}, f.fetch())
}

func TestAQueryAloneNeverGetsAheadOfTheUser(t *testing.T) {
	f := newFake(1)
	asked := f.now
	for _, path := range []string{"/a", "/a", "/logout", "/x.png"} {
		f.ObserveQuery(weburl.URL("http://a.test" + path))
	}
	f.settle()
	assert.Greater(t, f.now.Sub(asked), time.Second)
	assert.Equal(t, []string{"/a", "/a1", "/a1.png"}, f.fetch())
	assert.Empty(t, f.queried)
}

func TestAnUnreadableCopyEndsInOneFetch(t *testing.T) {
	f := newFake(1)
	f.held["http://a.test/a1"] = true
	f.view(1, "/a")
	assert.Equal(t, []string{"/a1", "/a1.png"}, f.fetch())
}

func TestOnePageCannotMakeUsAskEverySite(t *testing.T) {
	f := newFake(10)
	f.robots = "User-agent: *\nDisallow: /"
	o := &pagelinks.List{}
	for n := range 400 {
		o.Links = append(o.Links, pagelinks.Target{URL: weburl.URL(fmt.Sprintf("http://h%d.a.test/", n))})
	}
	f.cacheLinks("http://a.test/a", cachedLinks{List: o})
	f.view(1, "/a")
	assert.Equal(t, 2*maxNewOrigins, f.policies)
}

func TestNewSettingsApplyToWorkThatWaits(t *testing.T) {
	f := newFake(2)
	f.view(1, "/a")
	cfg, denied := f.cfg, pagelinks.RulesConfig{}
	require.NoError(t, denied.Deny.Add("*/a1"))
	cfg.Rules = pagelinks.NewRules(denied)
	f.Configure(cfg)
	assert.Equal(t, []string{"/a2", "/a2.png"}, f.fetch())

	f.view(1, "/b")
	cfg.DryRun = true
	f.Configure(cfg)
	assert.Empty(t, f.fetch())
}

func TestNodesDivideTheRateOfAHostThatSitesShare(t *testing.T) {
	f := newFake(1)
	f.robots, f.cfg.Mesh = "User-agent: *\nCrawl-delay: 1", Mesh{Names: []string{"x", "y", "z"}}
	f.cacheLinks("http://a.test/a1", cachedLinks{List: &pagelinks.List{Resources: []pagelinks.Target{
		{URL: "http://a.test/own.css", Kind: parser.Script}, {URL: "http://cdn.test/shared.js", Kind: parser.Script},
	}}})
	f.held["http://a.test/a1"] = true
	for _, f.cfg.Mesh.Self = range f.cfg.Mesh.Names {
		f.view(1, "/a")
	}
	require.Len(t, f.queued, 2, "from the one owner")
	assert.Equal(t, []int{0, 2}, []int{f.queued[0].OtherNodes, f.queued[1].OtherNodes})
	assert.Equal(t, 3*time.Second, f.queued[1].Gap)
}

func TestWhatTheOriginNowRefusesOrHasMovedIsNoLongerServed(t *testing.T) {
	for status, gone := range map[int]bool{301: true, 302: true, 308: true, 401: true, 403: true, 451: true, 304: false, 400: false,
		407: false, 429: false, 503: false} {
		f := newFake(1)
		r := f.line(1, "/a")
		r.Status, f.held[r.URL] = status, true
		f.Observe(r, httpcache.NoCookies)
		assert.Equal(t, gone, !f.held[r.URL], status)
	}
}

func TestAnOlderCopyOutlivesTroubleOnTheWay(t *testing.T) {
	for result, kept := range map[request.Result]bool{
		{Status: 200, Why: reason.StoreDown}: true, {Status: 407, Why: reason.Status}: true, {Status: 200, Why: reason.Incomplete}: true,
		{Status: 200, Why: reason.NoStore}: false, {Status: 404, Why: reason.Status}: false,
	} {
		f := newFake(1)
		f.view(1, "/a")
		j := f.queued[0]
		require.True(t, j.Begin())
		f.held[j.URL] = true
		j.Done(request.Outcome{Result: result})
		assert.Equal(t, kept, f.held[j.URL], result)
	}
}

func TestAPagesReferrerPolicyHoldsForItsLinksAndTheirRedirects(t *testing.T) {
	for marks, want := range map[parser.Mark][]string{
		0: {"http://a.test/", "http://a.test/"}, parser.SameOriginReferrer: {"http://a.test/", ""}, parser.NoReferrer: {"", ""},
	} {
		f := newFake(1)
		f.cacheLinks("http://a.test/a", cachedLinks{List: &pagelinks.List{Links: []pagelinks.Target{{URL: "http://a.test/next"}}, Marks: marks}})
		f.view(1, "/a")
		j := f.queued[0]
		first := j.Header().Get("Referer")
		require.True(t, j.Begin())
		j.Done(request.Outcome{Links: &pagelinks.List{Redirect: "http://www.a.test/next"}})
		f.settle()
		assert.Equal(t, want, []string{first, f.queued[1].Header().Get("Referer")})
	}
}

func TestAQueryStartsNoSecondRoundOnceTheFeedReportsItsRequest(t *testing.T) {
	f := newFake(1)
	f.ObserveQuery("http://a.test/a")
	f.view(1, "/a")
	assert.Equal(t, []string{"/a1", "/a1.png"}, f.fetch())
	assert.EqualValues(t, 1, f.Stats().Batches)
	assert.Empty(t, f.Stats().Unread)
}

func TestManyImagesShareTheWorthOfTheirPage(t *testing.T) {
	first, second := position{class: ClassLink, worth: 0.3}, position{class: ClassLink, worth: 0.1}
	assert.Less(t, first.ofResources(2).Priority(), second.Priority())
	assert.Greater(t, first.ofResources(6).Priority(), second.Priority())
}

func TestWorkIsDroppedOnceItsReaderHasProbablyLeft(t *testing.T) {
	for pause, fetched := range map[time.Duration]bool{3 * time.Second: false, 40 * time.Second: true} {
		f := newFake(1)
		for page := range 100 {
			r := f.line(9, fmt.Sprint("/seen", page+1))
			r.Referer, r.Destination = fmt.Sprint("http://a.test/seen", page), "document"
			f.tracker.Observe(r)
			f.now = f.now.Add(pause)
		}
		f.view(1, "/a")
		f.now = f.now.Add(10 * time.Second)
		assert.Equal(t, fetched, len(f.fetch()) > 0, pause)
	}
}
