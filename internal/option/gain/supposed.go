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

// copyLasts is how long a copy for one client saves another fetch.
const copyLasts = httpcache.OnceWindow / 2

// supposed is a simulated prefetch, which any number of links above rank would have made.
type supposed struct {
	expires uint32 // This is in Unix seconds.
	rank    uint8
}

func (s supposed) lasts(now time.Time) bool { return now.Unix() < int64(s.expires) }

// supposedLink is what would have been fetched for one link.
type supposedLink struct {
	page, copy, resources supposed
	client                uint32 // The copy is for this client.
	// savesRead is set from a user's view until catalyst reads the page, which a prefetch at readRank would have spared.
	savesRead bool
	readRank  uint8
}

func clientID(client netip.Addr) uint32 {
	address := client.As16()
	return uint32(xxhash.Sum64(address[:]))
}

// supposeLinks charges the curve for what each number of links would fetch for a page view.
func (m *Meter) supposeLinks(v View, links []weburl.URL, taken int, now time.Time) {
	s, client := m.site(v.Page.Site()), clientID(v.Client)
	hasResources := s.resourceCost(m.cfg.Images) > 0
	var shares levelShares
	for level := range httpcache.OnceLevels {
		shares[level] = s.linkShares(v.Access, level, hasResources)
		m.curve.Levels[level].Steps[0].Fetched += shares[level].trial * s.pageBytes.value()
	}
	m.countListedImages(s, v)
	m.correctGuesses(s, shares, taken)
	pageLasts := polite.CoolDown
	if s.page.shared() {
		pageLasts = s.page.meta.Expires.Sub(s.page.meta.AgeOrigin)
	}
	for rank, u := range links {
		o := m.objects.Get(u)
		if m.squid.holdsFresh(o, now) {
			continue
		}
		l := m.curve.supposed.Ensure(u)
		if l.client != client && s.page.needs > httpcache.OnceUnmarked { // Each client needs a fetch of its own.
			l.copy = supposed{}
		}
		l.client = client
		page, copied, resources := l.page.renew(rank, pageLasts, now), l.copy.renew(rank, copyLasts, now), ranks{}
		if !s.hasResourcesOf(o, now) {
			resources = l.resources.renew(rank, max(s.resourcesLast, polite.CoolDown), now)
		}
		pageBytes := s.pageBytes.value()
		switch {
		case o != nil && o.size > 0:
			pageBytes = float64(o.size)
		case s.page.shared():
			s.guesses.pages.add(page)
		default:
			s.guesses.pages.add(copied)
		}
		s.guesses.resources.add(resources)
		again := s.againBytes.value()
		m.charge(page, shares.times(pageBytes+again, 0), taken)
		m.charge(copied, shares.times(0, pageBytes+again), taken)
		m.charge(resources, shares.times(s.guesses.resourceBytes, s.guesses.resourceBytes), taken)
	}
}

// ranks is the numbers of links that take a link at the first rank, but not yet one at the second.
type ranks struct{ from, to int }

// renew records a simulated prefetch, and returns the ranks at which it had not been made already.
func (s *supposed) renew(rank int, lasts time.Duration, now time.Time) ranks {
	added := ranks{rank, MaxLinks}
	if s.lasts(now) {
		if int(s.rank) <= rank {
			return ranks{}
		}
		added.to = int(s.rank)
	}
	*s = supposed{uint32(min(now.Add(lasts).Unix(), math.MaxUint32)), uint8(rank)}
	return added
}

type levelShares [httpcache.OnceLevels]linkShares

// times returns the bytes at each level, given those for a shared page and for a copy.
func (shares *levelShares) times(page, copied float64) (bytes [httpcache.OnceLevels]float64) {
	for level, s := range shares {
		bytes[level] = s.page*page + s.copy*copied
	}
	return bytes
}

// charge adds bytes to the curve. The first taken links are really being fetched.
func (m *Meter) charge(at ranks, bytes [httpcache.OnceLevels]float64, taken int) {
	c := &m.curve
	for level := range c.Levels {
		if at.from < at.to {
			c.Levels[level].Steps[at.from].Fetched += bytes[level]
		}
		if at.from < at.to && at.to < MaxLinks {
			c.Levels[level].Steps[at.to].Fetched -= bytes[level]
		}
	}
	if at.from < taken && taken <= at.to {
		c.Expected += bytes[m.cfg.Once]
	}
}

// guesses counts the fetches that were charged at a site's mean sizes. Those say little at first, and most
// visits are short, so the charges follow the means for a site's first page views.
type guesses struct {
	views                    int
	pages, resources         rankCounts
	pageBytes, resourceBytes float64
}

// rankCounts has the number of fetches that each further link adds.
type rankCounts [MaxLinks]float32

func (c *rankCounts) add(at ranks) {
	if at.from < at.to {
		c[at.from]++
		if at.to < MaxLinks {
			c[at.to]--
		}
	}
}

func (m *Meter) correctGuesses(s *site, shares levelShares, taken int) {
	const youngFor = 30
	g := &s.guesses
	g.views++
	page, resources := s.pageBytes.value(), max(s.resourceCost(m.cfg.Images)-s.againBytes.value(), 0)
	if g.views <= youngFor {
		for rank := range MaxLinks {
			bytes := float64(g.pages[rank])*(page-g.pageBytes) + float64(g.resources[rank])*(resources-g.resourceBytes)
			m.charge(ranks{rank, MaxLinks}, shares.times(bytes, bytes), taken)
		}
	}
	g.pageBytes, g.resourceBytes = page, resources
}

// useSupposed credits the curve with the bytes that a page view would have found prefetched. It returns the rank from
// which on the page would have been, or MaxLinks.
func (m *Meter) useSupposed(r request, servable [httpcache.OnceLevels]bool, now time.Time) (rank int) {
	l := m.curve.supposed.Get(r.URL)
	if l == nil || r.alone == hitAlone {
		return MaxLinks
	}
	if l.resources.lasts(now) && r.firstView {
		for level := range httpcache.OnceLevels {
			m.credit(level, l.resources.rank, max(r.site.resourceUse(m.cfg.Images)-r.site.againBytes.value(), 0))
		}
	}
	page := l.page
	if !r.shared() {
		page, l.copy = l.copy, supposed{}
		page.expires += uint32((httpcache.OnceWindow - copyLasts).Seconds())
	}
	if !page.lasts(now) || !r.shared() && l.client != clientID(r.Client) {
		return MaxLinks
	}
	for level := range httpcache.OnceLevels {
		m.credit(level, page.rank, one(servable[level] && r.alone == missAlone)*(float64(r.Size)+r.site.againBytes.value()))
	}
	l.savesRead, l.readRank = true, page.rank
	return int(page.rank)
}

// credit records bytes that a prefetch at that rank would have spared.
func (m *Meter) credit(level httpcache.ServeOnce, rank uint8, bytes float64) {
	m.curve.Levels[level].Steps[rank].Saved += bytes
	if level == m.cfg.Once && int(rank) < m.cfg.Links {
		m.calibrate(bytes)
	}
}

// calibrate adds to the real side of the curve's correction. That is the bytes fetched, plus any that the curve took
// for spared and that were not. So the curve comes to agree with the measured traffic at the present number of links.
func (m *Meter) calibrate(bytes float64) {
	if !m.cfg.DryRun && m.cfg.Budget == 0 {
		m.curve.Fetched += bytes
	}
}

// chargeRead charges the reading of an opened page to the levels at which its links would be taken, and to the
// numbers of links that would not have fetched the page already.
func (m *Meter) chargeRead(f engine.Fetch) {
	s, l := m.site(f.Site), m.curve.supposed.Get(f.URL)
	for level := range httpcache.OnceLevels {
		counts := &m.curve.Levels[level]
		if shares := s.linkShares(f.Access, level, s.resourceCost(m.cfg.Images) > 0); shares.page+shares.copy > 0 {
			counts.Reads += float64(f.Bytes)
			if l != nil && l.savesRead {
				m.credit(level, l.readRank, float64(f.Bytes))
			}
		}
	}
	if l != nil {
		l.savesRead = false
	}
}
