package hoard

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

func at(hour float64) time.Time {
	return time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(hour * float64(time.Hour)))
}

func TestWalksWaitForTheHoursButForAListedPagesFirst(t *testing.T) {
	night, err := ParseHours("22-6")
	require.NoError(t, err)
	var h Hoard
	h.Set([]weburl.URL{"heavy"}, false)
	h.Set([]weburl.URL{"listed"}, true)
	walk := func(hour float64) (pages []weburl.URL) {
		for p := h.Next(at(hour), night); p != nil; p = h.Next(at(hour), night) {
			if pages = append(pages, p.URL); p.URL == "heavy" {
				p.Fail(reason.Timeout)
			}
		}
		return pages
	}
	assert.Equal(t, []weburl.URL{"listed"}, walk(12))
	assert.Empty(t, walk(21.9))
	assert.Equal(t, []weburl.URL{"heavy", "listed"}, walk(22))
	assert.Equal(t, []weburl.URL{"heavy"}, walk(22.5), "a failure is tried again sooner")
	assert.Len(t, walk(29.9), 2)
	assert.Empty(t, walk(35))
}

func TestARemovedPageFreesOnlyWhatNoOtherNeeds(t *testing.T) {
	var h Hoard
	h.Set([]weburl.URL{"a", "b"}, true)
	for p := h.Next(at(0), Hours{}); p != nil; p = h.Next(at(0), Hours{}) {
		p.Keep(p.URL + ".png")
		p.Keep("site.css")
	}
	assert.Empty(t, h.Set([]weburl.URL{"b"}, false))
	assert.Equal(t, 2, h.Len())
	assert.Equal(t, []weburl.URL{"a", "a.png"}, h.Set([]weburl.URL{"b"}, true))
}

func TestALostObjectIsFetchedAgainWhateverTheHour(t *testing.T) {
	var h Hoard
	h.Set([]weburl.URL{"a"}, true)
	night := Hours{22, 6}
	p := h.Next(at(12), night)
	p.Keep("a")
	p.Keep("a.png")
	h.Lost(func(u weburl.URL) bool { return u == "a.png" })
	assert.Nil(t, h.Next(at(12.01), night), "not so soon that a user could make it spin")
	require.NotNil(t, h.Next(at(12.1), night))
	assert.Equal(t, 1, h.Pages()[0].Objects, "the page stays while the new walk has nothing")
	assert.Nil(t, h.Next(at(14), night))
}

func TestTheStoredListOpens(t *testing.T) {
	const stored = "catalyst hoard 1\nhttp://a.test/\nhttps://b.test/c?d\n"
	urls, err := ParseList(stored)
	require.NoError(t, err)
	assert.Equal(t, stored, FormatList(urls))
	for text, want := range map[string]string{"": "does not start with", "catalyst hoard 2\n": "upgrade", stored + "junk\n": "line 4"} {
		_, err := ParseList(text)
		assert.ErrorContains(t, err, want)
	}
}

func TestAPageThatRedirectsListsItsObjectsOnce(t *testing.T) {
	var h Hoard
	h.Set([]weburl.URL{"http://a.test/"}, true)
	for hour := range 3 {
		p := h.Next(at(float64(hour)), Hours{})
		p.Keep("http://a.test/home")
		p.Keep("http://a.test/logo.png")
		assert.Equal(t, 2, h.Pages()[0].Objects)
	}
}
