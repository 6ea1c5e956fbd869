package gain

import (
	"cmp"
	"math"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
)

const (
	// resourceWeight makes a page's resources worth less than the page, since the browser is busy with it while they load.
	resourceWeight = 0.5
	// othersWeight makes other users' requests count for less, since a later page view could still prefetch for them.
	othersWeight = 0.5

	// A page's three best links get about 45% of its clicks.
	bestLinks       = 3
	bestLinksChance = 0.45

	// These stand in until a site has shown its own.
	usualDelay = 0.2
	usualSize  = 30_000
	// headerBytes is what any exchange costs.
	headerBytes = 500
	// changedShare is the share of stale copies that a 304 does not renew.
	changedShare = 0.2
)

// demand estimates how often users ask for an object.
type demand struct {
	since uint32 // since is in Unix seconds.
	count float32
}

func (d *demand) add(now time.Time) {
	const most = 32
	switch {
	case d.count == 0:
		d.since = uint32(now.Unix())
	case d.count >= most: // The older half is forgotten.
		d.since, d.count = uint32((int64(d.since)+now.Unix())/2), d.count/2
	}
	d.count++
}

// within returns the number of requests to expect in that time. A single request says little, so the first counts half.
func (d *demand) within(span time.Duration, now time.Time) float64 {
	return max(float64(d.count)-0.5, 0) * span.Seconds() / (float64(max(now.Unix()-int64(d.since), 0)) + span.Seconds())
}

// worth returns the seconds of waiting that a prefetch is expected to save, and the bytes that it is expected to waste.
// The bytes of a prefetch that is used are no waste, since its user would have fetched them anyway.
func (m *model) worth(c engine.Candidate, now time.Time) (seconds, bytes float64) {
	s, o := m.site(c.Site), cmp.Or(m.objects.Get(c.URL), &object{})
	if c.Opened {
		// The page shares the saving of its best links with them, in proportion to their bytes.
		size := cmp.Or(float64(o.size), s.pageBytes.value(), usualSize)
		// Those links are not known yet, so a candidate with no URL stands for a typical one of the site.
		seconds, bytes = m.worth(engine.Candidate{Site: c.Site, Access: c.Access, Chance: bestLinksChance / bestLinks}, now)
		if c.Renewal {
			size *= changedShare
		}
		return bestLinks * seconds * size / (size + bestLinks*bytes), size
	}
	// expect is for a response that others may use while it lasts. If anyone does, its bytes would have been fetched anyway.
	expect := func(chance, servable, delay, size float64, lasts time.Duration) (seconds, bytes float64) {
		unwanted := (1 - chance) * math.Exp(-othersWeight*o.demand.within(max(lasts, time.Second), now))
		size = cmp.Or(float64(o.size), size, usualSize)
		if c.Renewal {
			size *= changedShare
		}
		used := servable * (1 - unwanted)
		return used * delay, (1-used)*size + headerBytes
	}
	// The times of prefetches are left out. They depend on what the budget admits, and replays serve fewer clicks with them.
	pageDelay := cmp.Or(s.pageTakes.misses.value(), usualDelay)
	resourceDelay := resourceWeight * cmp.Or(s.resourceTakes.misses.value(), pageDelay)
	if c.Kind != pagelinks.Page {
		// A page's resources load side by side, so they share one delay.
		return expect(m.inTime(c, s.resourcesLast), 1, resourceDelay/float64(max(c.Together, 1)), s.imageSize.value(), s.resourcesLast)
	}

	lasts := s.page.lasts(m.cfg.OnceFor)
	chance := m.inTime(c, lasts)
	if !s.page.shared() { // Other users get a copy only through page views of their own.
		lasts = 0
	}
	page := cmp.Or(c.URL, weburl.URL("https://"+c.Site+"/"))
	seconds, bytes = expect(chance, s.chanceOfServing(c.Access, m.cfg.SiteOnce.For(page, m.cfg.Once)), pageDelay, s.pageBytes.value(), lasts)
	// The page also tells of its resources, which have to earn their own place. If the page and its resources together
	// save more for each byte than the page alone, the page is given that ratio.
	if !c.ContentKnown && !s.hasResourcesOf(o, now) {
		counts := m.cfg.imagesFor(page)
		images := min(s.images.value(), float64(counts[presentImages]))
		moreSeconds, moreBytes := seconds+c.Chance*min(images, 1)*resourceDelay, bytes+(1-c.Chance)*s.resourceCost(counts)[presentImages]
		if moreSeconds/moreBytes > seconds/bytes {
			seconds = moreSeconds / moreBytes * bytes
		}
	}
	return seconds, bytes
}

// inTime returns the chance that the click comes while a response with that lifetime is fresh, and after any copy that the
// client already has. A lifetime of zero is unknown.
func (m *model) inTime(c engine.Candidate, lifetime time.Duration) float64 {
	if lifetime <= 0 {
		return c.Chance
	}
	return c.Chance * max(m.pauses.Within(lifetime)-m.pauses.Within(c.CopyLeft), 0)
}

// chanceOfServing returns the chance that a client could be given a page of the site, going by the last one seen.
func (s *site) chanceOfServing(access httpcache.Access, level httpcache.ServeOnce) float64 {
	// Such a client may be seen as anonymous by its next click, and evidence by ETag needs our copy of the page.
	const evidenceComes = 0.5
	switch {
	case s.gives(access, level) || !s.pageKnown && access.Anonymous():
		return 1
	case access == httpcache.OtherCookies && s.gives(httpcache.AnonymousByETag, level):
		return evidenceComes
	default:
		return 0
	}
}
