package gain

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// sized shows the meter a request for an object of that size, and returns what it added to the total.
func (s *scene) sized(u weburl.URL, size int64, result string) Counts {
	r, before := s.line(u, "", result), s.Total()
	r.Size = size
	s.log(r, httpcache.NoCookies)
	after := s.Total()
	return Counts{Hits: after.Hits - before.Hits, HitsAlone: after.HitsAlone - before.HitsAlone,
		BytesAlone: after.BytesAlone - before.BytesAlone}
}

// aloneKeeps reports whether a second hit of catalyst's would have been a hit in Squid alone, after so many other bytes.
func (s *scene) aloneKeeps(u weburl.URL, size, between int64) bool {
	s.sized(u, size, "NONE")
	s.pass(u, between)
	return s.sized(u, size, "NONE").HitsAlone == 1
}

func (s *scene) pass(name weburl.URL, bytes int64) {
	for n := range bytes / 500_000 {
		s.sized(weburl.URL(fmt.Sprint(name, "/", n)), 500_000, "")
	}
}

func TestSquidIsTakenForStockUntilItsHitsAndMissesShowOtherwise(t *testing.T) {
	s := newScene(Config{})
	assert.True(t, s.aloneKeeps("https://a.test/1", 500_000, 0))
	assert.False(t, s.aloneKeeps("https://a.test/2", 700_000, 0))
	assert.Equal(t, Counts{Hits: 1, BytesAlone: 700_000}, s.sized("https://a.test/2", 700_000, "NONE"),
		"each view would have cost Squid alone the page")

	for range 2 {
		s.sized("https://a.test/big", 3_000_000, "TCP_HIT")
	}
	assert.True(t, s.aloneKeeps("https://a.test/3", 700_000, 0), "this Squid has a cache_dir")
	assert.False(t, s.aloneKeeps("https://a.test/4", 5_000_000, 0))

	s = newScene(Config{})
	for range 2 {
		s.sized("https://a.test/lost", 20_000, "")
	}
	assert.True(t, s.aloneKeeps("https://a.test/5", 20_000, 0), "one miss may be chance")
	s.sized("https://a.test/lost", 20_000, "")
	assert.False(t, s.aloneKeeps("https://a.test/6", 20_000, 0))
	assert.True(t, s.aloneKeeps("https://a.test/7", 8000, 0))
}

func TestHowSoonSquidEvictsIsLearned(t *testing.T) {
	s := newScene(Config{})
	assert.True(t, s.aloneKeeps("https://a.test/1", 1000, 30e6))
	for n := range 3 {
		s.sized("https://a.test/evicted", 1000, "")
		s.pass(weburl.URL(fmt.Sprint("https://b.test/", n)), 20e6)
	}
	assert.False(t, s.aloneKeeps("https://a.test/2", 1000, 30e6))
	assert.True(t, s.aloneKeeps("https://a.test/3", 1000, 10e6))
}

func TestSquidAloneWouldRevalidateAnUnchangedPage(t *testing.T) {
	for tag, want := range map[string]int64{`"old"`: 1000, `"new"`: 2000} {
		s := newScene(Config{})
		for _, etag := range []string{`"old"`, tag} {
			r := s.line("https://a.test/", "", "NONE")
			r.ETag = etag
			s.log(r, httpcache.NoCookies)
			s.now = s.now.Add(time.Hour)
		}
		assert.Equal(t, want, s.Total().BytesAlone, tag)
		assert.Zero(t, s.Total().HitsAlone)
	}
}

func TestAMissThatSquidAloneWouldNotHaveHadCountsAgainstCatalyst(t *testing.T) {
	s := newScene(Config{})
	s.sized("https://a.test/", 1000, "NONE") // Squid keeps no hit of catalyst's.
	assert.Equal(t, Counts{HitsAlone: 1}, s.sized("https://a.test/", 1000, ""))
}

func TestSquidAloneHasSquidsOwnHeuristic(t *testing.T) {
	for later, want := range map[time.Duration]int64{15 * time.Hour: 1, 25 * time.Hour: 0} { // A fifth of 100 hours lies between.
		s := newScene(Config{})
		changed := s.now.Add(-100 * time.Hour).UTC().Format(http.TimeFormat)
		for range 2 {
			r := s.line("https://a.test/", "", "NONE")
			r.CacheControl, r.LastModified = "", changed
			s.log(r, httpcache.NoCookies)
			s.now = s.now.Add(later)
		}
		assert.Equal(t, want, s.Total().HitsAlone, later)
	}
}
