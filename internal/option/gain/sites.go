package gain

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/parser"
)

const maxSites = 20_000

// mean is a moving average. It starts as a plain mean, and then follows the last hundred or so values.
type mean struct{ sum, count float64 }

func (m *mean) age()           { m.sum, m.count = m.sum*0.99, m.count*0.99 }
func (m *mean) add(x float64)  { m.age(); m.sum, m.count = m.sum+x, m.count+1 }
func (m *mean) value() float64 { return figure.Ratio(m.sum, m.count) }

// Site is what prefetching for one registrable domain has brought.
type Site struct {
	Name        string `json:"name"`
	Prefetches  int64  `json:"prefetches"`
	Used        int64  `json:"used"`
	WastedBytes int64  `json:"wasted_bytes"` // These bytes have not been used so far.
}

// site adds to Site what users' requests show, from which the cost of its unfetched pages is estimated.
type site struct {
	Site
	pageTakes, resourceTakes mean // These are the seconds that a miss takes.
	pageBytes                mean
	page                     terms // page describes the last page, preferring an anonymous client's view.
	pageKnown                bool  // An anonymous client has viewed a page.

	// These are means, for each new page that was clicked on, of the resources that Squid alone would miss. The
	// first page of a visit is left out, since it also brings what the whole site shares.
	images, imageBytes, otherBytes mean
	// listedImages also counts those that a browser does not load, such as lazy ones far down the page.
	listedImages mean
	imageSize    mean
	// againBytes is the mean of the missed resources of a page that was opened not long ago, some of whose resources have gone stale since.
	againBytes    mean
	guesses       guesses
	resourcesLast time.Duration
}

// siteID is a hash of a registrable domain, and never zero.
type siteID uint32

func idOfSite(name string) siteID { return siteID(hash(name)) | 1 }

// site returns a site's record. In the rare case that another site has its id, it takes that one's place.
func (m *Meter) site(name string) *site {
	id := idOfSite(name)
	s, ok := m.sites.Get(id)
	if !ok || s.Name != name {
		s = &site{Site: Site{Name: strings.Clone(name)}}
		m.sites.Put(id, s)
	}
	return s
}

func (s *site) fetched(bytes int64) {
	s.Prefetches, s.WastedBytes = s.Prefetches+1, s.WastedBytes+bytes
}

// used may be told of a prefetch from before the site's record was made anew.
func (s *site) used(bytes int64) {
	s.Used, s.WastedBytes = min(s.Used+1, s.Prefetches), max(s.WastedBytes-bytes, 0)
}

// learn is also given the load that the request is a part of.
func (s *site) learn(r request, l load, once httpcache.ServeOnce) {
	newClick, again := l.clicked && l.firstView, l.clicked && !l.firstView && l.missed
	const largest = 8 << 20 // Anything larger is a download, and not part of a page.
	switch {
	case r.Status != http.StatusOK || r.Size > largest:
	case r.View():
		if r.firstView || s.pageBytes.count == 0 {
			s.pageBytes.add(float64(r.Size))
		}
		if newClick {
			s.images.add(0)
			s.imageBytes.add(0)
			s.otherBytes.add(0)
		} else if again {
			s.againBytes.add(0)
		}
		if r.access.Anonymous() || r.shared() || !s.pageKnown {
			s.page, s.pageKnown = r.terms, s.pageKnown || r.access.Anonymous()
		}
	case r.alone != missAlone || !r.keptUnder(once) || r.Referer == "":
	case r.resource() && again:
		s.againBytes.sum += float64(r.Size)
	case r.image():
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

// countListedImages counts the images that a prefetch of an opened page would have been the first to ask for.
func (m *Meter) countListedImages(s *site, v View) {
	var listed, fresh int
	for _, t := range v.Resources {
		if t.Kind == parser.Image && listed < m.cfg.Images {
			listed++
			if seen := m.listed.Ensure(t.URL); !*seen {
				*seen = true
				fresh++
			}
		}
	}
	if l, ok := m.loads.Peek(v.Client); ok && l.clicked && l.firstView {
		s.listedImages.add(float64(fresh))
	}
}

// hasResourcesOf reports whether a user has opened a page so lately that Squid has most of its resources.
func (s *site) hasResourcesOf(page *object, now time.Time) bool {
	return page != nil && now.Unix()-int64(page.opened) < int64(max(s.resourcesLast, polite.CoolDown).Seconds())
}

// resourceUse estimates the bytes of the prefetched resources that a browser takes with a new page.
func (s *site) resourceUse(images int) float64 {
	return s.otherBytes.value() + s.imageBytes.value()*min(1, figure.Ratio(float64(images), s.images.value()))
}

// resourceCost estimates the bytes of all that are prefetched with it.
func (s *site) resourceCost(images int) float64 {
	return max(s.resourceUse(images), s.otherBytes.value()+s.listedImages.value()*s.imageSize.value())
}

// Sites returns up to n sites with the most prefetches used, and n with the most bytes wasted.
func (m *Meter) Sites(n int) (best, worst []Site) {
	var all []Site
	for _, s := range m.sites.All() {
		if s.Prefetches > 0 {
			all = append(all, s.Site)
		}
	}
	top := func(by func(Site) int64) []Site {
		slices.SortFunc(all, func(a, b Site) int { return cmp.Or(cmp.Compare(by(b), by(a)), cmp.Compare(a.Name, b.Name)) })
		return slices.DeleteFunc(append([]Site{}, all[:min(n, len(all))]...), func(s Site) bool { return by(s) == 0 })
	}
	return top(func(s Site) int64 { return s.Used }), top(func(s Site) int64 { return s.WastedBytes })
}
