package gain

import (
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/observe/views"
)

const (
	// longestWait caps a request's time, so that streams and downloads do not count as waiting.
	longestWait = 10 * time.Second
	// loadStarts is how soon after a page has arrived a resource must be requested, for its user to be waiting for it. A page's
	// load has therefore ended after loadStarts plus longestWait.
	loadStarts = 2 * time.Second
	// hitTakes is about the seconds that a hit takes, where none was measured.
	hitTakes = 0.005

	maxSlow = 64
)

// load is a page view with the resources that follow it.
//
// A browser asks for those together, and works on the page meanwhile. So its user waits only for the slowest, only as far as
// that outlasts views.RenderTime, and not at all for an image that is marked as lazy. Which are lazy is known only once the
// page has been read, so a load is judged when it has ended.
type load struct {
	arrived   time.Time
	page      weburl.URL
	clicked   bool
	firstView bool // No user had opened the page for as long as its resources last.
	missed    bool // Squid alone would have fetched the page.

	content *pagelinks.List // content is nil unless the page has been read.
	slow    []slowResource

	// These are notes that the meter and the curve keep with the load, and that the model does not read.
	lost bool // The meter has counted the click as lost.
	rank int  // From this rank on, the curve would have prefetched the page's resources. It is MaxLinks if never.
}

// slowResource is one that took longer than views.RenderTime, with catalyst or without.
type slowResource struct {
	url             weburl.URL
	took, tookAlone float64
	image           bool
	storable        bool // A prefetch could have been served for it.
}

func (l *load) add(r *request, now time.Time) {
	if max(r.took, r.tookAlone) > views.RenderTime.Seconds() && now.Add(-r.Elapsed).Sub(l.arrived) < loadStarts && len(l.slow) < maxSlow {
		l.slow = append(l.slow, slowResource{weburl.URL(strings.Clone(string(r.URL))), r.took, r.tookAlone, r.Image(), r.served() || r.shared()})
	}
}

// wait returns the seconds for which the resources keep the user waiting, if each takes the time that takes returns.
// That function is also given the place of an image among those of the page, or -1.
func (l *load) wait(takes func(r slowResource, place int) float64) float64 {
	slowest := views.RenderTime.Seconds()
	for _, r := range l.slow {
		if place, lazy := l.content.Image(r.url); !lazy {
			slowest = max(slowest, takes(r, place))
		}
	}
	return slowest - views.RenderTime.Seconds()
}

// waited returns the wait as it was, and as it would have been with Squid alone.
func (l *load) waited() (took, alone float64) {
	return l.wait(func(r slowResource, _ int) float64 { return r.took }), l.wait(func(r slowResource, _ int) float64 { return r.tookAlone })
}

// waitWith returns the wait if the page's resources had been prefetched, with so many images.
func (l *load) waitWith(images int) float64 {
	return l.wait(func(r slowResource, place int) float64 {
		if r.storable && (!r.image || place >= 0 && place < images) {
			return 0
		}
		return r.tookAlone
	})
}

// startLoad ends the load of a browser's last page, and starts that of its next.
func (m *model) startLoad(b views.Browser, l *load) {
	if last, ok := m.loads.Peek(b); ok {
		m.loadEnded(last)
	}
	m.loads.Put(b, l)
}

// endLoads ends the loads that can have no further resource.
func (m *model) endLoads(now time.Time) {
	for b, l, ok := m.loads.Oldest(); ok && now.Sub(l.arrived) > loadStarts+longestWait; b, l, ok = m.loads.Oldest() {
		m.loadEnded(l)
		m.loads.Remove(b)
	}
}
