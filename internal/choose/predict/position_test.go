package predict

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/observe/views"
)

// skewedSite has twenty links on each page. Some pages are linked to far more often than others.
func skewedSite(pages int) (urls []weburl.URL, lists map[weburl.URL]*pagelinks.List) {
	random := rand.New(rand.NewPCG(1, 1))
	for page := range pages {
		urls = append(urls, weburl.URL(fmt.Sprintf("http://a.test/page/%d.html", page)))
	}
	lists = map[weburl.URL]*pagelinks.List{}
	for _, u := range urls {
		list := &pagelinks.List{}
		for len(list.Links) < 20 {
			x := random.Float64()
			if t := (pagelinks.Target{URL: urls[int(x*x*x*float64(pages))]}); t.URL != u && !slices.Contains(list.Links, t) {
				list.Links = append(list.Links, t)
			}
		}
		lists[u] = list
	}
	return urls, lists
}

// leadOverOrder has readers go down each page's unread links and stop at each with the same chance. It returns the
// share of clicks that the ranking's first five cover, less that of the page's own first five.
func leadOverOrder(pages, readers int, seed uint64) float64 {
	urls, lists := skewedSite(pages)
	random, now := rand.New(rand.NewPCG(2, seed)), time.Unix(1e9, 0)
	h := New(Config{Parts: Learned, PrefixDepth: 2, SearchDepth: 1, ClientProfiles: true, Size: 64 << 20, Retention: time.Hour,
		Rules: pagelinks.NewRules(pagelinks.RulesConfig{})})
	const clicks = 7
	var lead float64
	for reader := range readers {
		client := netip.AddrFrom4([4]byte{10, 0, byte(reader >> 8), byte(reader)})
		page, from, read := urls[random.IntN(pages)], weburl.URL(""), map[weburl.URL]bool{}
		for range clicks {
			read[page] = true
			place := h.Observe(View{Browser: views.BrowserOf(client, ""), URL: page, From: from, At: now},
				func(u weburl.URL) *pagelinks.List { return lists[u] })
			links := lists[page].Links
			h.Read(page, lists[page])
			ranked := h.Rank(place, lists[page])
			at := slices.IndexFunc(links, func(t pagelinks.Target) bool { return !read[t.URL] && random.Float64() < 0.2 })
			from, page = page, urls[random.IntN(pages)]
			if at >= 0 {
				page = links[at].URL
			}
			lead += float64(one(slices.ContainsFunc(ranked[:5], func(c Choice) bool { return c.URL == page })) - one(0 <= at && at < 5))
		}
	}
	return lead / float64(readers*clicks)
}

func TestLearningKeepsUpWithPageOrderWhereReadersGoByPosition(t *testing.T) {
	for _, c := range []struct{ pages, readers, runs int }{{2000, 20, 40}, {2000, 300, 5}, {2000, 3000, 1}, {100, 20, 40},
		{100, 300, 5}, {100, 3000, 1}} {
		var lead float64
		for seed := range c.runs {
			lead += leadOverOrder(c.pages, c.readers, uint64(seed)) / float64(c.runs)
		}
		t.Logf("%d pages, %d readers: %+.1f points", c.pages, c.readers, 100*lead)
		assert.Greater(t, lead, -0.007, "%+v", c)
	}
}
