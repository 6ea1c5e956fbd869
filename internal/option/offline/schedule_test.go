package offline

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

func TestPassesWaitForTheHoursButForAListedPagesFirst(t *testing.T) {
	night, err := ParseHours("22-6")
	require.NoError(t, err)
	var h schedule
	h.replace([]weburl.URL{"heavy"}, false)
	h.replace([]weburl.URL{"listed"}, true)
	passesAt := func(hour float64) (pages []weburl.URL) {
		for p := h.startNext(at(hour), night); p != nil; p = h.startNext(at(hour), night) {
			pages = append(pages, p.URL)
			if p.URL == "heavy" {
				p.recordFailure(reason.Timeout)
			}
		}
		return pages
	}
	assert.Equal(t, []weburl.URL{"listed"}, passesAt(12))
	assert.Empty(t, passesAt(21.9))
	assert.Equal(t, []weburl.URL{"heavy", "listed"}, passesAt(22))
	assert.Equal(t, []weburl.URL{"heavy"}, passesAt(22.5), "a failure is tried again sooner")
	assert.Len(t, passesAt(29.9), 2)
	assert.Empty(t, passesAt(35))
}

func TestARemovedPageFreesOnlyWhatNoOtherNeeds(t *testing.T) {
	var h schedule
	h.replace([]weburl.URL{"a", "b"}, true)
	for p := h.startNext(at(0), Hours{}); p != nil; p = h.startNext(at(0), Hours{}) {
		p.recordKept(p.URL + ".png")
		p.recordKept("site.css")
	}
	assert.Empty(t, h.replace([]weburl.URL{"b"}, false))
	assert.Equal(t, 2, h.Len())
	assert.Equal(t, []weburl.URL{"a", "a.png"}, h.replace([]weburl.URL{"b"}, true))
}

func TestALostObjectIsFetchedAgainWhateverTheHour(t *testing.T) {
	var h schedule
	h.replace([]weburl.URL{"a"}, true)
	night := Hours{22, 6}
	p := h.startNext(at(12), night)
	p.recordKept("a")
	p.recordKept("a.png")
	h.Lost(func(u weburl.URL) bool { return u == "a.png" })
	assert.Nil(t, h.startNext(at(12.01), night), "not so soon that a user could make it spin")
	require.NotNil(t, h.startNext(at(12.1), night))
	assert.Equal(t, 1, h.Pages()[0].Objects, "the page stays while the new pass has nothing")
	assert.Nil(t, h.startNext(at(14), night))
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
	var h schedule
	h.replace([]weburl.URL{"http://a.test/"}, true)
	for hour := range 3 {
		p := h.startNext(at(float64(hour)), Hours{})
		p.recordKept("http://a.test/home")
		p.recordKept("http://a.test/logo.png")
		assert.Equal(t, 2, h.Pages()[0].Objects)
	}
}
