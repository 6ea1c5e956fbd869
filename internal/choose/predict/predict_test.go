package predict

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/observe/views"
	"github.com/catalyst/catalyst/parser"
)

const site = "http://a.test/"

// campus simulates clients on a site where every page has the same links.
type campus struct {
	*History
	page  *pagelinks.List
	now   time.Time
	agent string
}

func linksTo(n int) (html string) {
	for i := range n {
		html += fmt.Sprintf("<a href=p%d>Page</a>", i)
	}
	return html
}

func newCampus(t testing.TB, html string, change ...func(*Config)) *campus {
	p, _ := parser.New(nil, []string{".best"})
	extractor := pagelinks.Extractor{Parser: p, Rules: pagelinks.NewRules(pagelinks.RulesConfig{})}
	page, _, err := extractor.Extract(site, 200, httpcache.Saved(nil).Header, []byte(html))
	require.NoError(t, err)
	cfg := Config{Parts: Learned, PrefixDepth: 2, SearchDepth: 1, ClientProfiles: true, Size: 16 << 20, Retention: 365 * 24 * time.Hour,
		Key: []byte("k"), Rules: extractor.Rules}
	for _, f := range change {
		f(&cfg)
	}
	return &campus{History: New(cfg), page: page, now: time.Unix(1e9, 0)}
}

func address(client int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, byte(client >> 16), byte(client >> 8), byte(client)})
}

func (c *campus) open(client int, name, referer string) *Place {
	c.now = c.now.Add(time.Second)
	return c.Observe(View{Browser: views.BrowserOf(address(client), c.agent), Agent: c.agent, URL: weburl.URL(site + name),
		From: weburl.URL(referer), At: c.now},
		func(weburl.URL) *pagelinks.List { return c.page })
}

// walk opens the pages of a path such as "home p3", and returns the ranking at its end.
func (c *campus) walk(client int, path string) (names []string) {
	var p *Place
	referer := ""
	for name := range strings.FieldsSeq(path) {
		p, referer = c.open(client, name, referer), site+name
	}
	for _, choice := range c.Rank(p, c.page) {
		names = append(names, strings.TrimPrefix(string(choice.URL), site))
	}
	return names
}

// crowd has each of n new clients walk a path.
func (c *campus) crowd(n int, path string) {
	for range n {
		c.walk(1000+int(c.clicks), path)
	}
}

func TestWithNoHistoryThePageDecides(t *testing.T) {
	for html, want := range map[string]string{
		linksTo(4): "p0 p1 p2 p3",
		"<header><a href=menu>M</a><a href=p1>P</a></header><main>" + linksTo(2) +
			"</main><div class=footer><a href=legal>L</a></div>": "p1 p0 menu",
		linksTo(2) + "<nav><a rel=next href=next>N</a></nav>": "next p0 p1",
		"<link rel=prefetch href=p2><link rel=next href=/logout><link rel=prefetch href=app.js>" +
			linksTo(3): "p2 p0 p1",
		`<script type=speculationrules>{"prefetch":[{"urls":["listed"]}]}</script>` +
			linksTo(1): "listed p0",
		"<a rel=next href=next>N</a><footer><a class=best href=best>B</a></footer>": "best next",
	} {
		assert.Equal(t, strings.Fields(want), newCampus(t, html).walk(1, "home"), html)
	}
}

func TestThreeClientsLiftTheLastOfManyLinks(t *testing.T) {
	for _, n := range []int{3, 30, 200} {
		c, last := newCampus(t, linksTo(n)), fmt.Sprint("p", n-1)
		c.crowd(3, "home "+last)
		assert.Equal(t, last, c.walk(1, "home")[0])
	}
}

func TestContextGoesByRefererThoughTabsInterleave(t *testing.T) {
	c := newCampus(t, linksTo(20), func(cfg *Config) { cfg.Parts = PPM })
	for client := range 10 {
		c.open(client, "left", "")
		c.open(client, "right", site+"elsewhere")
		c.open(client, "hub", site+"left")
		c.open(client, "p7", site+"hub")
		c.crowd(1, "right hub p9")
	}
	assert.Equal(t, []string{"p7", "p9"}, []string{c.walk(50, "left hub")[0], c.walk(51, "right hub")[0]})
}

func TestEvidenceAgesByNewEvidenceAndRetentionByTheClock(t *testing.T) {
	c := newCampus(t, linksTo(20))
	c.crowd(1000, "home p5")
	c.now = c.now.Add(300 * 24 * time.Hour)
	assert.Equal(t, "p5", c.walk(1, "home")[0])
	c.crowd(200, "home p9")
	assert.Equal(t, "p9", c.walk(1, "home")[0])
	c.Expire(c.now.Add(clientRetention + time.Hour))
	assert.Equal(t, 4, c.Stats().Records, "the site, one context and two pages, and no profile")
	c.Expire(c.now.Add(366 * 24 * time.Hour))
	assert.Zero(t, c.Stats().Records)
}

func TestProfiles(t *testing.T) {
	c := newCampus(t, linksTo(20), func(cfg *Config) { cfg.Groups = []Group{{"lab", netip.MustParsePrefix("10.0.0.0/28")}} })
	c.crowd(30, "home p1")
	for client := range 8 {
		c.walk(client, "home p8")
		c.walk(100, "home p15")
	}
	assert.Equal(t, []string{"p8", "p15", "p1"}, []string{c.walk(9, "home")[0], c.walk(100, "home")[0], c.walk(101, "home")[0]})
	c.cfg.ClientProfiles = false
	assert.Equal(t, "p1", c.walk(100, "home")[0])
}

func TestAPageWithNoLinkNeedsThreeClientsAndEveryRule(t *testing.T) {
	c := newCampus(t, linksTo(2)+"<a href=u81>Unsubscribe</a><a hidden href=trap>T</a>")
	for range 10 {
		c.walk(1, "home unlisted")
		c.walk(2, "home unlisted")
	}
	assert.NotContains(t, c.walk(9, "home"), "unlisted")
	assert.Contains(t, c.walk(1, "home"), "unlisted", "it is their own")
	c.walk(3, "home unlisted")
	for _, unsafe := range []string{"logout", "u81", "trap", "find?q=1", "paper.pdf"} {
		c.crowd(5, "home "+unsafe)
	}
	for n := range 5 { // One machine changes its address.
		view := View{Browser: views.BrowserOf(netip.MustParseAddr(fmt.Sprint("2001:db8::", n+1)), ""), URL: site + "draft",
			From: site + "home", At: c.now}
		c.Observe(view, func(weburl.URL) *pagelinks.List { return nil })
	}
	assert.ElementsMatch(t, []string{"unlisted", "p0", "p1"}, c.walk(9, "home"))
	c.page = &pagelinks.List{}
	assert.Equal(t, []string{"unlisted"}, c.walk(9, "home"), "an exclusion outlives the link")
	c.page.Truncated = true
	assert.Empty(t, c.walk(9, "home"))
}

func TestCrawlersTeachNothing(t *testing.T) {
	c := newCampus(t, linksTo(5))
	c.Robot(views.BrowserOf(address(1), ""), c.now)
	c.walk(1, "home p4")
	c.agent = "Mozilla/5.0 (compatible; Examplebot/2.1)"
	c.walk(2, "home p4")
	assert.Equal(t, Stats{}, c.Stats())
}

func TestDeeperSearchMultipliesAlongThePathAndTheThresholdCuts(t *testing.T) {
	c := newCampus(t, linksTo(10), func(cfg *Config) { cfg.Parts, cfg.SearchDepth, cfg.MinProbability = PPM, 2, 0.2 })
	c.crowd(40, "home p5 deep")
	choices := c.Rank(c.open(1, "home", ""), c.page)
	require.Len(t, choices, 2)
	assert.Equal(t, []weburl.URL{site + "p5", site + "deep", site + "p5"}, []weburl.URL{choices[0].URL, choices[1].URL, choices[1].Parent})
	assert.InDelta(t, 0.97, choices[1].Probability/choices[0].Probability, 0.01)
}

func sorted(records map[uint64][]byte) func(func(uint64, []byte) bool) {
	return func(yield func(uint64, []byte) bool) {
		for _, key := range slices.Sorted(maps.Keys(records)) {
			if records[key] != nil && !yield(key, records[key]) {
				return
			}
		}
	}
}

func TestStoredHistoryRanksTheSameAndForgets(t *testing.T) {
	c := newCampus(t, linksTo(9))
	require.NoError(t, c.Load(sorted(nil), c.now))
	c.crowd(4, "home p5 unlisted")
	c.walk(1, "home p7 own")
	disk := c.Changes(false)
	reopened := newCampus(t, linksTo(9))
	require.NoError(t, reopened.Load(sorted(disk), c.now))
	explain := func(c *campus) []Explained { return c.Explain(Nowhere(site+"p5", c.now), c.page) }
	assert.Equal(t, explain(c), explain(reopened))
	assert.Equal(t, Explained{URL: site + "unlisted", Probability: explain(c)[0].Probability,
		Sources: []string{"clicks from this page", "position"}}, explain(c)[0])

	holds := func(text string) bool {
		maps.Copy(disk, c.Changes(false))
		return slices.ContainsFunc(slices.Collect(maps.Values(disk)), func(b []byte) bool { return strings.Contains(string(b), text) })
	}
	hash := string(binary.BigEndian.AppendUint64(nil, uint64(c.clientID(address(1)))))
	assert.True(t, holds(hash) && holds("/own") && !holds(string(address(1).AsSlice())))
	assert.Positive(t, c.ForgetClient(address(1)))
	assert.True(t, !holds(hash) && !holds("/own") && holds("/unlisted"))
	c.ForgetSite("a.test")
	assert.True(t, !holds("a.test") && c.Stats().Records == 0)

	disk[0][0]++
	require.ErrorIs(t, newCampus(t, "").Load(sorted(disk), c.now), ErrNewer)
}

func TestFormatOneKeepsItsKeysAndRecords(t *testing.T) {
	c := newCampus(t, linksTo(1), func(cfg *Config) { cfg.Parts = PPM })
	require.NoError(t, c.Load(sorted(nil), c.now))
	c.walk(1, "home p0")
	records := c.Changes(false)
	assert.Len(t, records[0], 1+4*19*4)
	delete(records, 0)
	const siteOwnerTime = "41786faf71fab702" + "0000000000000000" + "000000003b9aca02"
	const oneEdge = siteOwnerTime + "3f80000000000000" + "0000000100" + "23cab40c3161fb613f800000"
	assert.Equal(t, "map[23cab40c3161fb61:"+siteOwnerTime+"3f8000003f7fbe77"+"0100000001"+"d556bd556bed679b"+fmt.Sprintf("%x", site+"p0")+
		" 6297f8c01558f748:"+oneEdge+" cfae0516d4abdcff:"+oneEdge+"]", fmt.Sprintf("%x", records))
}

func TestAMillionClicksStayWithinTheCap(t *testing.T) {
	heap := func() int {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	c, before := newCampus(t, linksTo(1)), heap()
	random, at := rand.New(rand.NewPCG(1, 2)), make([]string, 100)
	for range 1_000_100 {
		client, page := random.IntN(len(at)), strconv.Itoa(random.IntN(1+random.IntN(200_000)))
		c.open(client, page, at[client])
		at[client] = site + page
	}
	c.trails = nil
	grown := heap() - before
	t.Logf("%+v, and %d bytes of heap", c.Stats(), grown)
	assert.GreaterOrEqual(t, c.Stats().Clicks, uint64(999_000))
	assert.Less(t, grown, c.cfg.Size)
}

func FuzzRecord(f *testing.F) {
	f.Add((&node{edges: []edge{{1, 2}}, page: &page{url: site, witnesses: []id{3}}}).encode())
	f.Fuzz(func(t *testing.T, record []byte) {
		var n, again node
		if n.decode(record) == nil {
			require.NoError(t, again.decode(n.encode()))
			require.Equal(t, n.encode(), again.encode())
		}
	})
}

func BenchmarkRank200Links(b *testing.B) {
	c, random := newCampus(b, linksTo(200)), rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		c.walk(random.IntN(50), fmt.Sprintf("home p1 p%d p%d", 2+random.IntN(198), random.IntN(200)))
	}
	c.open(1, "home", "")
	p := c.open(1, "p1", site+"home")
	for b.Loop() {
		c.Rank(p, c.page)
	}
}

func TestTheSitesMostOpenedPagesFillInWhereNoLinkIsKnown(t *testing.T) {
	c := newCampus(t, "")
	c.crowd(6, "home news")
	c.crowd(4, "home library")
	c.crowd(3, "shop basket-page")
	for range 10 {
		c.walk(200, "home own-page")
	}
	assert.Equal(t, []string{"news", "library", "basket-page"}, c.walk(201, "elsewhere"), "one client's page is offered to nobody else")
	assert.Equal(t, []string{"basket-page", "news", "library"}, c.walk(202, "shop"), "what followed this very page goes first")

	var denying pagelinks.RulesConfig
	require.NoError(t, denying.Deny.Add("*/news"))
	cfg := c.cfg
	cfg.Rules = pagelinks.NewRules(denying)
	c.Configure(cfg)
	assert.NotContains(t, c.walk(203, "another"), "news", "a new rule applies to a page that had passed")

	c = newCampus(t, linksTo(1))
	c.crowd(6, "home news")
	assert.Equal(t, []string{"p0"}, c.walk(201, "elsewhere"))
}

func TestAWrongClockDeletesNothingUntilItHasLasted(t *testing.T) {
	const day = 24 * time.Hour
	for _, leap := range []time.Duration{400 * day, 30 * 365 * day, -400 * day} {
		c := newCampus(t, linksTo(9))
		require.NoError(t, c.Load(sorted(nil), c.now))
		c.crowd(4, "home p5")
		disk, right := c.Changes(false), c.now

		wrong := newCampus(t, linksTo(9))
		wrong.now = right.Add(leap)
		require.NoError(t, wrong.Load(sorted(disk), wrong.now))
		wrong.walk(1, "home p5")
		wrong.Expire(wrong.now.Add(time.Hour))
		maps.Copy(disk, wrong.Changes(false))
		maps.DeleteFunc(disk, func(_ uint64, record []byte) bool { return record == nil })

		mended := newCampus(t, linksTo(9))
		require.NoError(t, mended.Load(sorted(disk), right))
		assert.Equal(t, "p5", mended.walk(2, "home")[0], leap)
		assert.GreaterOrEqual(t, mended.Stats().Records, c.Stats().Records, leap)

		wrong.Expire(wrong.now.Add(7 * time.Hour))
		assert.Equal(t, leap > 0, wrong.Stats().Records == 0, "a host that was really off for %s keeps to its retention", leap)
	}
}
