package gain

import (
	"cmp"
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/parser"
)

const maxSites = 20_000

// mean is a moving average. It starts as a plain mean, and then follows the last hundred or so values.
type mean struct{ sum, count float64 }

func (m *mean) age()           { m.sum, m.count = m.sum*0.99, m.count*0.99 }
func (m *mean) add(x float64)  { m.age(); m.sum, m.count = m.sum+x, m.count+1 }
func (m *mean) value() float64 { return figure.Ratio(m.sum, m.count) }

// originTime estimates the seconds for which a click would wait for a site's pages, or for its resources.
//
// Each of its two means is too high in its own way, so the lower counts. Where clicks are served, the misses that remain are the
// first of a visit, which also open a connection. Prefetches go out together, and slow each other.
type originTime struct{ misses, prefetches mean }

func (t *originTime) value() float64 {
	misses := t.misses.value()
	return min(misses, cmp.Or(t.prefetches.value(), misses))
}

// site is what users' requests have shown of a registrable domain. The cost and gain of fetching a page that nobody has
// opened are estimated from it.
type site struct {
	pageTakes, resourceTakes originTime
	pageBytes                mean
	page                     storability // page describes the last page, preferring an anonymous client's view.
	pageKnown                bool        // An anonymous client has viewed a page.

	// These are means, for each new page that was clicked on, of the resources that Squid alone would miss. The
	// first page of a visit is left out, since it also brings what the whole site shares.
	images, imageBytes, otherBytes mean
	// listedImages also counts those that a browser does not load, such as lazy ones far down the page.
	listedImages [imageSettings]mean
	imageSize    mean
	// againBytes is the mean bytes of the resources that are missed when a page is opened again before long. Squid has most
	// of them by then, but those with a short lifetime have gone stale.
	againBytes    mean
	resourcesLast time.Duration // resourcesLast is the lifetime of the last image that Squid alone missed.
}

// site returns what is known of a site, which may be nothing. Only the model may change the result.
func (m *model) site(name string) *site {
	if s := m.sites.Get(name); s != nil {
		return s
	}
	return &site{}
}

// learn adds a request to the site's means. A page view adds a zero to each mean of resources, and its resources then add to
// that mean's sum. So each comes out as an amount per page.
func (s *site) learn(r *request, once httpcache.ServeOnce) {
	l := r.load
	newClick, again := l.clicked && l.firstView, l.clicked && !l.firstView && l.missed
	const largest = 8 << 20 // Anything larger is a download, and not part of a page.
	switch {
	case r.Status != http.StatusOK || r.Size > largest:
	case r.pageView():
		if l.firstView || s.pageBytes.count == 0 {
			s.pageBytes.add(float64(r.Size))
		}
		if newClick {
			s.images.add(0)
			s.imageBytes.add(0)
			s.otherBytes.add(0)
		} else if again {
			s.againBytes.add(0)
		}
		if r.Access.Anonymous() || r.shared() || !s.pageKnown {
			s.page, s.pageKnown = r.storability, s.pageKnown || r.Access.Anonymous()
		}
	case r.alone != missAlone || !r.keptUnder(once) || r.Referer == "":
	case r.resource() && again:
		s.againBytes.sum += float64(r.Size)
	case r.Image():
		s.resourcesLast = r.meta.Expires.Sub(r.meta.Received)
		if newClick {
			s.imageSize.add(float64(r.Size))
			s.images.sum++
			s.imageBytes.sum += float64(r.Size)
		}
	case r.resource() && newClick:
		s.otherBytes.sum += float64(r.Size)
	}
}

// read takes the content of an opened page. It counts the images that a prefetch of the page would have been the first to
// ask for, under each of the curve's settings.
func (m *model) read(v engine.Ranking) {
	if v.Content == nil {
		return
	}
	var fresh byImages
	counts, place := m.cfg.imagesFor(v.Page), 0
	for _, t := range v.Content.Resources {
		if t.Kind != parser.Image || place >= min(slices.Max(counts[:]), math.MaxUint8) {
			continue
		}
		place++
		earliest := m.listed.Ensure(t.URL)
		for i, images := range counts {
			fresh[i] += one(place <= images && (*earliest == 0 || int(*earliest) > images))
		}
		*earliest = uint8(min(place, int(cmp.Or(*earliest, math.MaxUint8))))
	}
	l, loading := m.loads.Peek(v.Browser)
	if !loading || l.page != v.Page {
		return
	}
	if l.content = v.Content; l.clicked && l.firstView {
		s := m.sites.Ensure(v.Page.Site())
		for i := range fresh {
			s.listedImages[i].add(fresh[i])
		}
	}
}

// hasResourcesOf reports whether a user has opened a page so lately that Squid has most of its resources.
func (s *site) hasResourcesOf(page *object, now time.Time) bool {
	return page != nil && now.Unix()-int64(page.opened) < int64(max(s.resourcesLast, polite.CoolDown).Seconds())
}

// resourceUse estimates the bytes of the prefetched resources that a browser takes with a new page, for each number of images.
func (s *site) resourceUse(counts [imageSettings]int) (bytes byImages) {
	for i, images := range counts {
		bytes[i] = s.otherBytes.value() + s.imageBytes.value()*min(1, figure.Ratio(float64(images), s.images.value()))
	}
	return bytes
}

// resourceCost estimates the bytes of all the resources that are prefetched with a new page, used or not.
func (s *site) resourceCost(counts [imageSettings]int) byImages {
	bytes := s.resourceUse(counts)
	for i := range bytes {
		bytes[i] = max(bytes[i], s.otherBytes.value()+s.listedImages[i].value()*s.imageSize.value())
	}
	return bytes
}
