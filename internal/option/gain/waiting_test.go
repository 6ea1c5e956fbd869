package gain

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/views"
	"github.com/catalyst/catalyst/parser"
)

func TestImagesThatLoadTogetherAreWaitedForOnce(t *testing.T) {
	const home weburl.URL = "https://a.test/"
	for served, want := range map[int]float64{10: 0.3, 9: 0.2, 0: 0.2} {
		s := newScene(Config{})
		s.see(home, "", "")
		s.see(home+"next", home, "NONE")
		for n := range 10 {
			image := s.line(weburl.URL(fmt.Sprint(home, n, ".png")), home+"next", map[bool]string{true: "NONE"}[n < served])
			image.ContentType = "image/png"
			s.log(image, httpcache.NoCookies)
		}
		s.Tick(s.now.Add(time.Minute))
		got := s.Total()
		assert.InDelta(t, want, got.SavedPerClick, 1e-9, "%d images served", served)
		assert.InDelta(t, 0.5, got.Saved+got.Waited, 1e-9, "two pages, and one round of images less the browser's own work")
		assert.Equal(t, []int64{1, 1}, []int64{got.Clicks, got.ClicksServed})
	}
}

func TestAnArrivalFromAnotherSiteIsNoClick(t *testing.T) {
	for anySite, want := range map[bool]int64{false: 0, true: 1} {
		s := newScene(Config{})
		s.tracker.AnySite = anySite
		s.see("https://a.test/", "https://search.test/", "")
		assert.Equal(t, []int64{want, want}, []int64{s.Total().Clicks, s.Curve().Clicks})
	}
}

// clickWithImages plays a click on a page with three images, of which the last may be lazy. Each takes 300 ms from its origin.
func (s *scene) clickWithImages(result string, lastLazy bool) {
	const home weburl.URL = "https://a.test/"
	image := func(u weburl.URL, result string) {
		line := s.line(u, home+"next", result)
		line.ContentType, line.Elapsed = "image/png", line.Elapsed*3/2
		s.log(line, httpcache.NoCookies)
	}
	s.see(home, "", "")
	image(home+"logo.png", "")
	s.rank(home, 0, home+"next")
	s.see(home+"next", home, result)
	content := &pagelinks.List{}
	for n := range 3 {
		t := pagelinks.Target{URL: weburl.URL(fmt.Sprint(home, n, ".png")), Kind: parser.Image}
		if n == 2 && lastLazy {
			t.Marks = parser.Lazy
		}
		content.Resources = append(content.Resources, t)
		image(t.URL, map[bool]string{true: result}[n < 2])
	}
	s.Ranked(engine.Ranking{Browser: views.BrowserOf(netip.IPv6Loopback(), ""), Page: home + "next", Content: content})
	s.Tick(s.now.Add(time.Minute))
}

func TestALazyImageKeepsNobodyWaiting(t *testing.T) {
	for lazy, want := range map[bool]float64{false: 0.2, true: 0.4} {
		s := newScene(Config{})
		s.clickWithImages("NONE", lazy)
		assert.InDelta(t, want, s.Total().SavedPerClick, 1e-9, "lazy: %t", lazy)
	}
}

func TestImagesSaveTimeOnlyIfNoneIsLeftToWaitFor(t *testing.T) {
	for lazy, want := range map[bool][]float64{false: {0.195, 0.195, 0.395}, true: {0.195, 0.395, 0.395}} {
		s := newScene(Config{DryRun: true})
		s.clickWithImages("", lazy)
		for i, images := range []int{0, 2, 5} {
			p := s.Curve().WithImages[i*MaxLinks]
			assert.Equal(t, []int{1, images}, []int{p.Links, p.Images})
			assert.InDelta(t, want[i], p.SavedPerClick, 1e-9, "%d images, lazy: %t", images, lazy)
		}
	}
}

func TestABrowsersPrefetchSavesOnlyItsHeadStart(t *testing.T) {
	s := newScene(Config{})
	s.see("https://a.test/", "", "")
	line := s.line("https://a.test/next", "https://a.test/", "")
	line.ByBrowser, line.Ahead, line.Elapsed = true, 100*time.Millisecond, 400*time.Millisecond
	s.log(line, httpcache.OtherCookies)
	assert.InDelta(t, 0.1, s.Total().SavedPerClick, 1e-9)
}

// The first page of the visit takes 200 ms here.
func TestAHitSavesNoMoreThanAMissOrAPrefetchTakes(t *testing.T) {
	const home weburl.URL = "https://a.test/"
	for name, c := range map[string]struct {
		prefetch engine.Fetch
		saves    float64
	}{
		"the first page opened the connection": {engine.Fetch{Class: engine.ClassLink, Bytes: 1000, Took: 80 * time.Millisecond}, 0.08},
		"prefetches slowed each other":         {engine.Fetch{Class: engine.ClassLink, Bytes: 1000, Took: time.Second}, 0.2},
		"a 304 says nothing of a whole page":   {engine.Fetch{Class: engine.ClassLink, Took: time.Millisecond}, 0.2},
		"nor does an image":                    {engine.Fetch{Class: engine.ClassResource, Bytes: 1000, Took: time.Millisecond}, 0.2},
	} {
		s := newScene(Config{})
		s.see(home, "", "")
		c.prefetch.URL = home + "other"
		s.Fetched(c.prefetch)
		s.see(home+"next", home, "NONE")
		assert.InDelta(t, c.saves, s.Total().SavedPerClick, 1e-9, name)
	}
}
