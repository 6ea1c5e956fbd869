package gain

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

func TestImagesThatLoadTogetherAreWaitedForOnce(t *testing.T) {
	const home weburl.URL = "https://a.test/"
	for served, want := range map[int]float64{10: 0.4, 9: 0.2, 0: 0.2} {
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
		assert.InDelta(t, 0.6, got.Saved+got.Waited, 1e-9, "two pages and one round of images")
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
