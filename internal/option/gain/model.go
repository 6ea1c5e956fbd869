package gain

import (
	"cmp"
	"math"
	"net/http"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/views"
)

const (
	maxObjects = 200_000
	maxLoads   = 50_000
)

// model is what the feed has shown of objects, sites and Squid.
type model struct {
	cfg       Config
	pauses    *views.Pauses
	objects   container.HashedLRU[weburl.URL, object]
	sites     container.HashedLRU[string, site]
	loads     *container.LRU[views.Browser, *load] // loads has the page that each browser is loading.
	loadEnded func(*load)
	listed    container.HashedLRU[weburl.URL, uint8] // listed has, for each image of an opened page, its earliest place in any, from 1.
	squid     squidModel
	serial    uint32 // serial is the number of prefetches so far.
}

func newModel(cfg Config, pauses *views.Pauses) *model {
	return &model{
		cfg:     cfg,
		pauses:  pauses,
		objects: container.NewHashedLRU[weburl.URL, object](maxObjects),
		sites:   container.NewHashedLRU[string, site](maxSites),
		loads:   container.NewLRU[views.Browser, *load](maxLoads),
		listed:  container.NewHashedLRU[weburl.URL, uint8](maxObjects),
		squid:   newSquidModel(),
	}
}

// object is what is remembered of a URL. It has no pointers, so that the garbage collector need not scan the table.
type object struct {
	alone, real        squidCopy // These are the copies that Squid alone would have, and that the real Squid has.
	variant, validator uint32    // These are hashes of what the copy varies by, and of its ETag and Last-Modified.
	size               int32     // size is zero if it is unknown.
	demand             demand
	opened             uint32   // A user last viewed the page at this Unix time.
	unused             prefetch // unused is zero unless a prefetch of the URL awaits its first hit.
}

func (o *object) setSize(bytes int64) { o.size = int32(min(bytes, math.MaxInt32)) }

// prefetch identifies one of catalyst's fetches.
type prefetch struct {
	serial       uint32
	made         bool
	throughSquid bool // The response went into Squid's cache, so a hit on it is logged as Squid's.
}

func (p prefetch) exists() bool { return p.made }

// request is a user's request, with what the model makes of it.
type request struct {
	views.Request
	storability
	site  *site
	name  string   // name is that of the site.
	load  *load    // load is that of the request's own page view, or of the page that it is a resource of. It may be empty.
	alone outcome  // alone is how Squid would have answered without catalyst.
	used  prefetch // used is the prefetch on which this is the first hit, if any.

	// These are the bytes that came from the origin, and that would have come without catalyst. A 304 counts as none.
	bytes, bytesAlone int64
	// These are the seconds that the request took, and would have taken.
	took, tookAlone float64
}

// served reports whether the response came from a prefetch, without a wait for the origin.
func (r *request) served() bool {
	return r.CatalystHit() || r.ByBrowser && !r.SquidHit() || r.used.exists()
}

func (r *request) hit() bool      { return r.SquidHit() || r.served() }
func (r *request) pageView() bool { return r.Kind == views.PageView }
func (r *request) resource() bool { return r.Kind == views.Resource }

// observe learns from a user's request.
func (m *model) observe(line views.Request, now time.Time) request {
	r := request{Request: line, name: line.Site(), storability: storabilityOf(line.Record), load: &load{}}
	r.site = m.sites.Ensure(r.name)
	firstView := m.compare(&r, now)
	if !r.hit() && !r.Revalidated() {
		r.bytes = r.Size
	}
	if r.alone == missAlone {
		r.bytesAlone = r.Size
	}
	if r.pageView() {
		m.startLoad(r.Browser, &load{
			arrived: now, page: weburl.URL(strings.Clone(string(r.URL))), clicked: r.Click, firstView: firstView, missed: r.alone == missAlone,
			rank: MaxLinks,
		})
	}
	if l, ok := m.loads.Peek(r.Browser); ok && now.Sub(l.arrived) <= loadStarts+longestWait {
		r.load = l
	}
	r.time()
	if r.resource() {
		r.load.add(&r, now)
	}
	r.site.learn(&r, m.cfg.SiteOnce.For(r.URL, m.cfg.Once))
	return r
}

// compare notes the use of a prefetch, and works out what Squid alone would have done. It reports whether the request is
// the first view of its page for a long time.
func (m *model) compare(r *request, now time.Time) (firstView bool) {
	o := m.objects.Get(r.URL)
	if o != nil && o.unused.exists() && (r.served() || r.SquidHit() && o.unused.throughSquid) {
		r.used, o.unused = o.unused, prefetch{}
	} else if o != nil && o.unused.throughSquid && r.FromOrigin() { // Squid has lost that copy, so its next hit is on this one.
		o.unused = prefetch{}
	}
	answered := r.Method == http.MethodGet && (r.Status == http.StatusOK || r.Status == http.StatusNotModified) && !r.Authorization
	switch {
	case answered && (o != nil || r.pageView() || r.storable || r.InSquid.Fresh(r.Time) || r.Validator() != 0):
		o = m.objects.Ensure(r.URL)
		r.alone = m.squid.observe(r, o, now)
		o.demand.add(now)
		if r.pageView() {
			firstView, o.opened = !r.site.hasResourcesOf(o, now), uint32(now.Unix())
		}
		if r.Status == http.StatusOK && !o.unused.exists() {
			o.setSize(r.Size)
		}
	case r.SquidHit() && !r.used.exists():
		r.alone = hitAlone
	case r.Revalidated():
		r.alone = revalidatedAlone
	}
	return firstView
}

// time sets how long the request took and would have taken. A hit that Squid alone would have missed would have taken
// as long as the site's misses do.
func (r *request) time() {
	r.took = min(r.Elapsed, longestWait).Seconds()
	r.tookAlone = r.took
	missTakes := &r.site.resourceTakes
	if r.pageView() {
		missTakes = &r.site.pageTakes
	}
	switch {
	case r.ByBrowser && r.alone != hitAlone:
		r.tookAlone += r.Ahead.Seconds()
	case r.alone == hitAlone && !r.hit(): // catalyst has caused this miss.
		r.tookAlone = min(r.took, hitTakes)
	case r.served() && r.alone != hitAlone:
		r.tookAlone = max(cmp.Or(missTakes.value(), r.site.pageTakes.value()), r.took)
	case r.FromOrigin() && (r.pageView() || r.resource()):
		missTakes.misses.add(r.took)
	}
}

// fetched learns from one of catalyst's fetches. It returns zero for a read of an opened page or of robots.txt.
func (m *model) fetched(f engine.Fetch) prefetch {
	if f.Class == engine.ClassPolicy || f.Class == engine.ClassOpened {
		return prefetch{}
	}
	p := prefetch{m.serial, true, f.ThroughSquid}
	m.serial++
	if f.Why == reason.None {
		o := m.objects.Ensure(f.URL)
		o.unused = p
		if f.ThroughSquid {
			o.real = newSquidCopy(f.Expires, m.squid.realIntake)
		}
		if f.Bytes > 0 { // A 304 leaves the size as it was.
			o.setSize(f.Bytes)
			m.timePrefetch(f)
		}
	}
	return p
}

func (m *model) timePrefetch(f engine.Fetch) {
	switch s, took := m.sites.Get(f.URL.Site()), min(f.Took, longestWait).Seconds(); {
	case s == nil || took == 0:
	case f.Class == engine.ClassLink:
		s.pageTakes.prefetches.add(took)
	case f.Class == engine.ClassResource:
		s.resourceTakes.prefetches.add(took)
	}
}
