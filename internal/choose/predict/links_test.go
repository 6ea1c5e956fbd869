package predict

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/observe/views"
)

func TestNavigationTakesASlotOnlyAfterClicks(t *testing.T) {
	c := newCampus(t, `<a href=/index.html>Logo</a><nav><a href=news>News</a><a href=sport>Sport</a></nav><aside><h3><a `+
		`href=other>Other</a></h3></aside>`+linksTo(1))
	assert.Equal(t, []string{"p0", "other"}, c.walk(1, "story"))
	explained := c.Explain(Nowhere(site+"story", c.now), c.page)
	assert.Equal(t, Explained{site + "index.html", explained[2].Probability, []string{"navigation", "position"}, "home page", true},
		explained[2])
	c.crowd(3, "story sport")
	assert.Equal(t, []string{"sport", "p0", "other"}, c.walk(2, "story"))
	assert.Contains(t, c.walk(3, "another"), "sport", "clicks on one page speak for the menu on the next")
}

func TestMenusAreTheWayOnFromAHomePageOrAnEmptyOne(t *testing.T) {
	const menu = `<nav><a href=news>News</a></nav><footer><a href=legal>Legal</a></footer>`
	assert.Equal(t, []string{"p0", "news"}, newCampus(t, menu+linksTo(1)).walk(1, "index.html"))
	assert.Equal(t, []string{"news"}, newCampus(t, menu).walk(1, "story"))
}

func TestALinkOnEveryPageIsNavigationUntilItIsClicked(t *testing.T) {
	c := newCampus(t, "")
	open := func(name string, n int) []string {
		c.page = newCampus(t, fmt.Sprintf(`<a href=offer>Offer</a><a href=more>Next</a><a href=story%d>Story</a>`, n)).page
		c.Read(weburl.URL(site+name), c.page)
		return c.walk(100+n, name)
	}
	for n := range 5 {
		assert.Contains(t, open(fmt.Sprint("a?from=", n), 0), "offer", "these are all one page")
	}
	assert.Contains(t, open("b", 1), "offer")
	assert.Equal(t, []string{"more", "story2"}, open("c", 2))
	c.crowd(3, "c offer")
	assert.Contains(t, open("d", 3), "offer")
	c.ForgetSite("a.test")
	assert.Zero(t, c.hosts.Len())
}

func TestAShapeOfQueryNeedsThreeHouseholdsOnOrdinaryPages(t *testing.T) {
	c := newCampus(t, `<a href="show?record=9">Owls</a><a href="show?record=8">Delete</a><a href="show?record=9&tab=2">Owls</a>`+
		`<a href="show?q=9">Owls</a>`)
	require.NoError(t, c.Load(sorted(nil), c.now))
	open := func(client netip.Addr, query string, ordinary bool) {
		c.Observe(View{Browser: views.BrowserOf(client, ""), URL: weburl.URL(site + "show?" + query), At: c.now, Ordinary: ordinary},
			func(weburl.URL) *pagelinks.List { return nil })
	}
	for n := range 5 {
		open(address(1), fmt.Sprint("record=", n), true)
		open(netip.MustParseAddr(fmt.Sprint("2001:db8::", n+1)), fmt.Sprint("record=", n), true)
		open(address(10+n), fmt.Sprint("record=", n), false)
		open(address(20+n), fmt.Sprint("q=", n), true)
	}
	assert.Empty(t, c.Rank(Nowhere(site+"list", c.now), c.page))
	open(address(2), "record=7", true)

	reopened := newCampus(t, "")
	require.NoError(t, reopened.Load(sorted(c.Changes(false)), c.now))
	choices := reopened.Rank(Nowhere(site+"list", c.now), c.page)
	require.Len(t, choices, 1)
	assert.True(t, choices[0].URL == site+"show?record=9" && choices[0].ByShape)
	assert.Empty(t, reopened.Page(site+"show?record=1", "a.test"))
	reopened.ForgetSite("a.test")
	assert.NotEmpty(t, reopened.Page(site+"show?record=1", "a.test"))
}
