// Package gain works out from the feed what catalyst gains and costs, and what
// it would at other settings. It does no I/O and is told the time.
//
// "Without catalyst" is a model of Squid alone, in alone.go, whose limits are learned from the real Squid.
package gain

import (
	"cmp"
	"math"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const maxObjects = 200_000

// Config is the settings that the figures depend on.
type Config struct {
	Links, Images   int
	Once            httpcache.ServeOnce
	DryRun, AnySite bool
	// Ranking names the settings that the curve depends on. The curve starts again when it changes.
	Ranking string
	Budget  float64 // Budget is a multiple of the traffic without catalyst. Zero means no limit.
}

// object is what is remembered of a URL. It has no pointers, so that the garbage collector need not scan the table.
type object struct {
	alone, real        squidCopy
	variant, validator uint32
	size               int32 // This is zero if it is unknown.
	demand             demand
	opened             uint32 // A user last viewed the page at this Unix time.

	// The remaining fields describe a prefetch that has not been used yet.
	serial       uint32
	fetched      int32  // This is its cost in bytes.
	site         siteID // This is zero if there is no such prefetch.
	throughSquid bool
}

func (o *object) setSize(bytes int64) { o.size = int32(min(bytes, math.MaxInt32)) }

// Meter counts what prefetching gains and costs, and enforces the traffic budget. It is not safe for concurrent use.
type Meter struct {
	cfg     Config
	objects container.HashedLRU[weburl.URL, object]
	sites   *container.LRU[siteID, *site]

	loads  *container.LRU[netip.Addr, *load]
	listed container.HashedLRU[weburl.URL, bool] // Opened pages have named these images.
	squid  squidModel

	since    time.Time // The total is from this time on.
	total    Counts
	process  Counts
	minutes  series
	days     series
	recent   recent
	curve    curve
	governor governor
}

// New returns a meter that has seen nothing.
func New(cfg Config) *Meter {
	return &Meter{
		cfg: cfg, objects: container.NewHashedLRU[weburl.URL, object](maxObjects), sites: container.NewLRU[siteID, *site](maxSites),
		loads: container.NewLRU[netip.Addr, *load](maxLoads), squid: newSquidModel(), listed: container.NewHashedLRU[weburl.URL, bool](maxObjects), curve: newCurve(),
		minutes: series{step: time.Minute, span: 3 * time.Hour}, days: series{step: 24 * time.Hour, span: 31 * 24 * time.Hour},
	}
}

// Configure changes the settings. The total starts again when a dry run begins or ends, since it would say little of either.
func (m *Meter) Configure(cfg Config) {
	if cfg.Budget != m.cfg.Budget {
		m.governor.credit = 0
	}
	if cfg.DryRun != m.cfg.DryRun {
		m.total, m.since = Counts{}, time.Time{}
	}
	if cfg.Ranking != m.cfg.Ranking {
		m.curve = newCurve()
	}
	m.cfg = cfg
}

// request is a line of the feed, with what the model makes of it.
type request struct {
	*accesslog.Record
	site *site
	terms
	access    httpcache.Access
	alone     outcome
	clicked   bool // It is a page view that came by a link that catalyst may follow.
	firstView bool // No user has opened the page for as long as its resources last.
	used      bool // It is the first use of a prefetch.
}

// served reports whether the response came from a prefetch, without a wait for the origin.
func (r request) served() bool { return r.CatalystHit() || r.ByBrowser && !r.SquidHit() || r.used }

func (r request) image() bool { return strings.HasPrefix(r.ContentType, "image/") }

func (r request) resource() bool {
	return r.image() || strings.Contains(r.ContentType, "css") || strings.Contains(r.ContentType, "javascript") || strings.Contains(r.ContentType, "font")
}

// Observe counts a user's request. Access is what the request had before its line was seen.
func (m *Meter) Observe(line *accesslog.Record, access httpcache.Access, now time.Time) {
	r := request{Record: line, site: m.site(line.Site()), terms: termsOf(line), access: access}
	if from, ok := weburl.Key(r.Referer); ok && r.View() {
		r.clicked = m.cfg.AnySite || from.Site() == r.URL.Site()
	}
	m.compare(&r, now)

	c := Counts{Requests: 1, Hits: count(r.SquidHit() || r.served()), HitsAlone: count(r.alone == hitAlone), Used: count(r.used)}
	if c.Hits == 0 && !r.Revalidated() { // A revalidation cost only a 304, and is not counted.
		c.Bytes = r.Size
	}
	if r.alone == missAlone {
		c.BytesAlone = r.Size
	}
	if r.clicked {
		c.Clicks, c.ClicksServed = 1, count(r.served() && r.alone != hitAlone)
	}
	m.countWaiting(r, &c, now)
	m.count(c, now)

	l, _ := m.loads.Peek(r.Client)
	r.site.learn(r, *cmp.Or(l, &load{}), m.cfg.Once)
	m.calibrate(float64(c.Bytes - c.BytesAlone))
	m.curve.Alone += float64(c.BytesAlone)
	if r.View() {
		m.click(r, now)
		m.governor.viewed(now)
	}
}

// compare notes the use of a prefetch, and works out what Squid alone would have done.
func (m *Meter) compare(r *request, now time.Time) {
	o := m.objects.Get(r.URL)
	if o != nil && o.site != 0 && (r.served() || r.SquidHit() && o.throughSquid) {
		r.used = true
		if s, ok := m.sites.Peek(o.site); ok {
			s.used(int64(o.fetched))
		}
		m.recent.used(o.serial)
		o.site = 0
	}
	answered := r.Status == http.StatusOK || r.Status == http.StatusNotModified
	switch {
	case r.Method == http.MethodGet && answered && !r.Authorization && (o != nil || r.View() || r.storable || r.Validator() != 0):
		o = m.objects.Ensure(r.URL)
		r.alone = m.squid.observe(*r, o, now)
		o.demand.add(now)
		if r.View() {
			r.firstView, o.opened = !r.site.hasResourcesOf(o, now), uint32(now.Unix())
		}
		if r.Status == http.StatusOK && o.site == 0 {
			o.setSize(r.Size)
		}
	case r.SquidHit() && !r.used:
		r.alone = hitAlone
	case r.Revalidated():
		r.alone = revalidatedAlone
	}
}

func count(when bool) int64 { return int64(one(when)) }

// Fetched counts a fetch.
func (m *Meter) Fetched(f engine.Fetch, now time.Time) {
	c := Counts{Bytes: f.Bytes}
	switch f.Class {
	case engine.ClassLink, engine.ClassResource, engine.ClassExtra:
		m.calibrate(float64(f.Bytes))
	case engine.ClassOpened:
		c.ReadBytes = f.Bytes
		m.chargeRead(f)
	default:
		m.curve.Fixed += float64(f.Bytes)
	}
	if f.Class != engine.ClassPolicy && f.Class != engine.ClassOpened {
		c.Prefetches = 1
		serial := m.recent.add(f, now)
		m.site(f.Site).fetched(f.Bytes)
		if f.Why == reason.None {
			o := m.objects.Ensure(f.URL)
			o.site, o.serial, o.fetched, o.throughSquid = idOfSite(f.Site), serial, int32(f.Bytes), f.ThroughSquid
			if f.ThroughSquid {
				o.real = newSquidCopy(f.Expires, m.squid.realIntake)
			}
			if f.Bytes > 0 { // A 304 leaves the size as it was.
				o.setSize(f.Bytes)
			}
		}
	}
	m.count(c, now)
}

func (m *Meter) count(c Counts, now time.Time) {
	if m.since.IsZero() {
		m.since = now
	}
	for _, sum := range [...]*Counts{&m.total, &m.process, m.minutes.at(now), m.days.at(now)} {
		sum.add(c)
	}
	if m.cfg.Budget > 0 {
		m.governor.credit += m.cfg.Budget*float64(c.BytesAlone) - float64(c.Bytes)
	}
}

// ForgetSite removes all records of a registrable domain.
func (m *Meter) ForgetSite(name string) {
	m.sites.Remove(idOfSite(name))
	m.recent.forget(name)
}

// ForgetClient removes the rankings that were made for a client.
func (m *Meter) ForgetClient(client netip.Addr) {
	m.loads.Remove(client)
	for v := range m.curve.views.All() {
		if v.client == client {
			m.curve.views.Remove(v)
		}
	}
}
