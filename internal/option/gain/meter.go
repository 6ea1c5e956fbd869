// Package gain works out from the feed what catalyst gains and costs, and what
// it would at other settings. It does no I/O and is told the time.
//
// "Without catalyst" is a model: a hit is credited to catalyst unless a user had fetched the object before,
// and Squid would still have had it fresh.
package gain

import (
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

const (
	maxObjects = 200_000
	// longestWait caps a request's time, so that streams and long polls do not count as waiting.
	longestWait = 10 * time.Second
)

// Config is the settings that the figures depend on.
type Config struct {
	Links, Images int
	Once          httpcache.ServeOnce
	Budget        float64 // Budget is a multiple of the traffic without catalyst. Zero means no limit.
}

// object is what is remembered of a URL.
type object struct {
	alone httpcache.Timestamp // Squid alone would have it fresh until this time.

	// The remaining fields describe a prefetch that has not been used yet.
	site         *site
	serial       uint64
	bytes        int64
	throughSquid bool
}

// Meter counts what prefetching gains and costs, and enforces the traffic budget. It is not safe for concurrent use.
type Meter struct {
	cfg     Config
	objects container.HashedLRU[weburl.URL, object]
	sites   *container.LRU[string, *site]

	total    Counts
	timeline timeline
	recent   recent
	curve    curve
	governor governor
}

// New returns a meter that has seen nothing.
func New(cfg Config) *Meter {
	return &Meter{cfg: cfg, objects: container.NewHashedLRU[weburl.URL, object](maxObjects), sites: container.NewLRU[string, *site](maxSites), curve: newCurve()}
}

// Configure changes the settings. The counts go on.
func (m *Meter) Configure(cfg Config) {
	if cfg.Budget != m.cfg.Budget {
		m.governor.credit = 0
	}
	m.cfg = cfg
}

// request is a line of the feed, with what the model makes of it.
type request struct {
	*accesslog.Record
	site *site
	terms
	access   httpcache.Access
	hitAlone bool
}

// Observe counts a user's request. Access is what the request had before its line was seen.
func (m *Meter) Observe(line *accesslog.Record, access httpcache.Access, now time.Time) {
	r := request{Record: line, site: m.site(line.Site()), terms: termsOf(line), access: access}
	ours := r.CatalystHit() || r.ByBrowser && !r.SquidHit()
	hit := r.SquidHit() || ours
	c := Counts{Requests: 1, Waited: min(r.Elapsed, longestWait).Seconds()}
	if o := m.objects.Get(r.URL); o != nil && hit {
		used := o.site != nil && (ours || o.throughSquid)
		r.hitAlone = httpcache.At(now) < o.alone || r.SquidHit() && !used
		if used {
			c.Used = 1
			o.site.used(o.bytes)
			m.recent.used(o.serial)
			o.site = nil
		}
	} else {
		r.hitAlone = r.SquidHit()
	}

	switch {
	case r.hitAlone:
		c.Hits, c.HitsAlone = 1, 1
	case hit:
		c.Hits, c.BytesAlone, c.Saved = 1, r.Size, max(r.site.missTakes.value()-c.Waited, 0)
	case !strings.Contains(r.Result, "UNMODIFIED"):
		// A revalidation cost only a 304, and is not counted.
		c.Bytes, c.BytesAlone = r.Size, r.Size
		r.site.missTakes.add(c.Waited)
	}
	if !r.hitAlone && r.Status == http.StatusOK && r.shared() {
		m.objects.Ensure(r.URL).alone = r.meta.Expires
	}
	m.count(c, now)
	r.site.learn(r, m.cfg.Once)
	m.curve.alone += float64(c.BytesAlone)
	if r.View() {
		m.click(r, now)
	}
}

// Fetched counts a fetch.
func (m *Meter) Fetched(f engine.Fetch, now time.Time) {
	c := Counts{Bytes: f.Bytes}
	switch f.Class {
	case engine.ClassLink, engine.ClassResource, engine.ClassExtra:
		m.curve.fetched += float64(f.Bytes)
		m.governor.spent += float64(f.Bytes)
	case engine.ClassOpened:
		c.ReadBytes = f.Bytes
		m.chargeRead(f)
	default:
		m.curve.fixed += float64(f.Bytes)
	}
	if f.Class != engine.ClassPolicy && f.Class != engine.ClassOpened {
		c.Prefetches = 1
		s, serial := m.site(f.Site), m.recent.add(f, now)
		s.fetched(f.Bytes)
		if f.Why == reason.None {
			o := m.objects.Ensure(f.URL)
			o.site, o.serial, o.bytes, o.throughSquid = s, serial, f.Bytes, f.ThroughSquid
		}
	}
	m.count(c, now)
}

func (m *Meter) count(c Counts, now time.Time) {
	m.total.add(c)
	m.timeline.at(now).add(c)
	if m.cfg.Budget > 0 {
		m.governor.credit += m.cfg.Budget*float64(c.BytesAlone) - float64(c.Bytes)
	}
}

// ForgetSite removes all records of a registrable domain.
func (m *Meter) ForgetSite(name string) {
	m.sites.Remove(name)
	m.recent.forget(name)
}

// ForgetClient removes the rankings that were made for a client.
func (m *Meter) ForgetClient(client netip.Addr) {
	for v := range m.curve.views.All() {
		if v.client == client {
			m.curve.views.Remove(v)
		}
	}
}
