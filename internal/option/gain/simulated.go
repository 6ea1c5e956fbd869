package gain

import (
	"math"
	"net/netip"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/polite"
)

// The curve's traffic comes from simulated prefetches. At each page view, each of its best MaxLinks links is charged to
// the values of --links that would have fetched it: those above its rank, unless they would still hold it from an earlier
// view. When a user opens such a page, its bytes are credited back, since they were needed anyway.
//
// Sizes come from what users have fetched, or else from the site's means.

// simulatedFetch is a prefetch that every value of --links above rank would have made. Ranks start at zero.
type simulatedFetch struct {
	expires uint32 // expires is in Unix seconds.
	rank    uint8
}

func (s simulatedFetch) left(now time.Time) time.Duration {
	return time.Unix(int64(s.expires), 0).Sub(now)
}

func (s simulatedFetch) lasts(now time.Time) bool { return s.left(now) > 0 }

// simulatedLink is what would have been fetched for one link.
type simulatedLink struct {
	page, copy, resources simulatedFetch
	client                uint32 // The copy is for this client.
	// savesRead is set from a user's view until catalyst reads the page, which a prefetch at readRank would have spared.
	savesRead bool
	readRank  uint8
}

func clientID(client netip.Addr) uint32 {
	address := client.As16()
	return uint32(xxhash.Sum64(address[:]))
}

// simulateLinks charges the curve for what each number of links would fetch for a page view.
func (c *curve) simulateLinks(v engine.Ranking, links []weburl.URL, taken int, now time.Time) {
	s, client := c.model.site(v.Page.Site()), clientID(v.Browser.Client)
	shares, guessed := c.linkShares(s, v.Page, v.Access), c.guessesFor(v.Page)
	for level := range httpcache.OnceLevels {
		c.Levels[level].Steps[0].Fetched += shares[level].trial * s.pageBytes.value()
	}
	present := shares[c.model.cfg.Once]
	guessed.forecast.bytes += present.trial * s.pageBytes.value()
	c.correctGuesses(guessed, s, v.Page, shares, taken)
	pageLasts, copyLasts := polite.CoolDown, c.model.cfg.OnceFor.Of(s.page.needs)
	if s.page.shared() {
		pageLasts = s.page.lasts(c.model.cfg.OnceFor)
	}
	for rank, u := range links {
		o := c.model.objects.Get(u)
		if c.model.squid.holdsFresh(o, now) {
			continue
		}
		l := c.simulated.Ensure(u)
		needsOwn := l.client != client && s.page.needs > httpcache.OnceUnmarked // Only unmarked pages are shared between clients.
		if needsOwn || l.copy.lasts(now) && !engine.CopyWillDo(c.model.pauses, l.copy.left(now), copyLasts) {
			l.copy = simulatedFetch{}
		}
		l.client = client
		page, copied, resources := l.page.renew(rank, pageLasts, now), l.copy.renew(rank, copyLasts, now), linkCountRange{}
		if !s.hasResourcesOf(o, now) {
			resources = l.resources.renew(rank, max(s.resourcesLast, polite.CoolDown), now)
		}
		pageBytes := s.pageBytes.value()
		switch {
		case o != nil && o.size > 0:
			pageBytes = float64(o.size)
		case s.page.shared():
			guessed.pages.add(page)
		default:
			guessed.pages.add(copied)
		}
		guessed.resources.add(resources)
		again := s.againBytes.value()
		c.charge(guessed, page, shares.times(pageBytes+again, 0), taken)
		c.charge(guessed, copied, shares.times(0, pageBytes+again), taken)
		c.charge(guessed, resources, shares.times(guessed.resourceBytes, guessed.resourceBytes), taken)
		c.Images.charge(resources, guessed.imageBytes, present.page+present.copy)
	}
}

// linkCountRange is the values of --links from from+1 to to. A link of rank 2, the third, is fetched from 3 links on.
type linkCountRange struct{ from, to int }

// renew records a simulated prefetch, and returns the values of --links that had not made it already.
func (s *simulatedFetch) renew(rank int, lasts time.Duration, now time.Time) linkCountRange {
	added := linkCountRange{rank, MaxLinks}
	if s.lasts(now) {
		if int(s.rank) <= rank {
			return linkCountRange{}
		}
		added.to = int(s.rank)
	}
	*s = simulatedFetch{uint32(min(now.Add(lasts).Unix(), math.MaxUint32)), uint8(rank)}
	return added
}

type levelShares [httpcache.OnceLevels]linkShares

// linkShares returns what each level would fetch for the links of a page.
func (c *curve) linkShares(s *site, page weburl.URL, access httpcache.Access) (shares levelShares) {
	cfg := &c.model.cfg
	hasResources := s.resourceCost(cfg.imagesFor(page))[presentImages] > 0
	for level := range httpcache.OnceLevels {
		shares[level] = s.linkShares(access, cfg.SiteOnce.For(page, level), hasResources)
	}
	return shares
}

// times returns the bytes at each level, given those for a shared page and for a copy.
func (shares *levelShares) times(page, copied float64) (bytes [httpcache.OnceLevels]float64) {
	for level, s := range shares {
		bytes[level] = s.page*page + s.copy*copied
	}
	return bytes
}

// charge adds bytes to a range of the curve. The steps are summed later, so it adds at the start and subtracts at the
// end. If the range includes taken, the number of links really being fetched, the bytes also count for the calibration.
func (c *curve) charge(g *guesses, at linkCountRange, bytes [httpcache.OnceLevels]float64, taken int) {
	for level := range c.Levels {
		if at.from < at.to {
			c.Levels[level].Steps[at.from].Fetched += bytes[level]
		}
		if at.from < at.to && at.to < MaxLinks {
			c.Levels[level].Steps[at.to].Fetched -= bytes[level]
		}
	}
	if at.from < taken && taken <= at.to {
		c.Expected += bytes[c.model.cfg.Once]
	}
	if at.from < g.links && g.links <= at.to {
		g.forecast.bytes += bytes[c.model.cfg.Once]
	}
}

// guesses counts the fetches that were charged at a site's mean sizes. Those say little at first, and most
// visits are short, so the charges follow the means for a site's first page views.
type guesses struct {
	views                    int
	pages, resources         rankCounts
	pageBytes, resourceBytes float64
	imageBytes               byImages // imageBytes is what each number of images would add to resourceBytes.

	links    int // links is the site's setting.
	forecast forecast
}

// forecast is what a site would gain and cost under the present settings. A dry run reports it.
type forecast struct {
	clicks         int64
	seconds, bytes float64
}

// guessesFor returns those of a page's site. The pointer is valid until the next call.
func (c *curve) guessesFor(page weburl.URL) *guesses {
	g := c.guesses.Ensure(page.Site())
	g.links = min(c.model.cfg.SiteLinks.For(page, c.model.cfg.Links), MaxLinks)
	return g
}

// rankCounts has the number of fetches that each further link adds.
type rankCounts [MaxLinks]float32

func (c *rankCounts) add(at linkCountRange) {
	if at.from < at.to {
		c[at.from]++
		if at.to < MaxLinks {
			c[at.to]--
		}
	}
}

// correctGuesses charges a young site's earlier guesses again, by as much as its means have moved.
func (c *curve) correctGuesses(g *guesses, s *site, opened weburl.URL, shares levelShares, taken int) {
	const youngFor = 30
	g.views++
	cost := s.resourceCost(c.model.cfg.imagesFor(opened))
	page, resources, images := s.pageBytes.value(), max(cost[presentImages]-s.againBytes.value(), 0), cost.beyondPresent()
	if present, moved := shares[c.model.cfg.Once], images; g.views <= youngFor {
		moved.add(g.imageBytes, -1)
		for rank := range MaxLinks {
			bytes := float64(g.pages[rank])*(page-g.pageBytes) + float64(g.resources[rank])*(resources-g.resourceBytes)
			c.charge(g, linkCountRange{rank, MaxLinks}, shares.times(bytes, bytes), taken)
			c.Images.charge(linkCountRange{rank, MaxLinks}, moved, float64(g.resources[rank])*(present.page+present.copy))
		}
	}
	g.pageBytes, g.resourceBytes, g.imageBytes = page, resources, images
}

// useSimulated credits the curve with the bytes that a page view would have found prefetched. It returns the rank from
// which on the page would have been, or MaxLinks.
func (c *curve) useSimulated(r *request, servable [httpcache.OnceLevels]bool, now time.Time) (rank int) {
	l := c.simulated.Get(r.URL)
	if l == nil || r.alone == hitAlone {
		return MaxLinks
	}
	g := c.guessesFor(r.URL)
	if l.resources.lasts(now) && r.load.firstView {
		used := r.site.resourceUse(c.model.cfg.imagesFor(r.URL))
		for level := range httpcache.OnceLevels {
			c.credit(g, level, l.resources.rank, max(used[presentImages]-r.site.againBytes.value(), 0))
		}
		c.Images.Steps[l.resources.rank].Saved.add(used.beyondPresent(), 1)
	}
	page := l.page
	if !r.shared() {
		if l.client != clientID(r.Client) {
			return MaxLinks
		}
		page, l.copy = l.copy, simulatedFetch{}
	}
	if !page.lasts(now) {
		return MaxLinks
	}
	for level := range httpcache.OnceLevels {
		c.credit(g, level, page.rank, one(servable[level] && r.alone == missAlone)*(float64(r.Size)+r.site.againBytes.value()))
	}
	l.savesRead, l.readRank = true, page.rank
	return int(page.rank)
}

// credit records bytes that a prefetch at that rank would have spared.
func (c *curve) credit(g *guesses, level httpcache.ServeOnce, rank uint8, bytes float64) {
	c.Levels[level].Steps[rank].Saved += bytes
	if level == c.model.cfg.Once && int(rank) < c.model.cfg.Links {
		c.addActual(bytes)
	}
	if level == c.model.cfg.Once && int(rank) < g.links {
		g.forecast.bytes -= bytes
	}
}

// addActual adds to the real side of the curve's calibration: the measured extra traffic, plus the savings that the curve
// has simulated. So the curve comes to agree with the measured traffic at the present number of links.
func (c *curve) addActual(bytes float64) {
	if c.comparable() {
		c.Actual += bytes
	}
}

// comparable reports whether the real fetches are those of one point on the curve. A budget makes only some of them.
func (c *curve) comparable() bool {
	cfg := &c.model.cfg
	return !cfg.DryRun && cfg.Budget == 0 && cfg.Links <= MaxLinks
}

// chargeRead charges the reading of an opened page to the levels at which its links would be taken, and to the
// numbers of links that would not have fetched the page already.
func (c *curve) chargeRead(f engine.Fetch) {
	l, g := c.simulated.Get(f.URL), c.guessesFor(f.URL)
	for level, shares := range c.linkShares(c.model.site(f.Site), f.URL, f.Access) {
		if shares.page+shares.copy == 0 {
			continue
		}
		c.Levels[level].Reads += float64(f.Bytes)
		g.forecast.bytes += one(level == int(c.model.cfg.Once)) * float64(f.Bytes)
		if l != nil && l.savesRead {
			c.credit(g, httpcache.ServeOnce(level), l.readRank, float64(f.Bytes))
		}
	}
	if l != nil {
		l.savesRead = false
	}
}
