// Package answer gives stored responses to users' requests. The sibling port
// and the ICAP service both ask it, so that one set of rules decides every hit.
package answer

import (
	"bytes"
	"errors"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/keep/store"
	"github.com/catalyst/catalyst/internal/lead"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/serve/lookup"
	"github.com/catalyst/catalyst/internal/shrink"
	"github.com/catalyst/catalyst/internal/uplink"
)

// maxInFlight bounds the bodies that slow clients can hold in memory.
const maxInFlight = 512 << 20

// Config is what can change while a desk answers.
type Config struct {
	DryRun bool // every request is a miss but doctor's probe
	Leads  bool
	Uplink *uplink.Watch  // nil to serve nothing stale
	Images *shrink.Filter // nil to reduce none
}

// Desk is safe for concurrent use.
type Desk struct {
	store    *store.Store
	cache    *lookup.Cache
	used     func(weburl.URL)
	inFlight *semaphore.Weighted
	hot      hot
	pins     *lead.Pins
	cfg      atomic.Pointer[Config]

	hits, firstUses, bytes, stale, leads atomic.Uint64
	misses                               reason.Tally
}

// Stats counts answers.
type Stats struct {
	Hits      uint64        `json:"hits"`
	FirstUses uint64        `json:"first_uses"` // hits on an object that had had none
	Bytes     uint64        `json:"bytes"`
	Misses    reason.Counts `json:"misses"`
	Stale     uint64        `json:"stale"` // hits while the uplink was down
	Leads     uint64        `json:"leads"`
	Reduced   shrink.Stats  `json:"reduced"`
}

// New returns a desk that needs Configure. It calls used, which must not block, at each hit.
func New(s *store.Store, cache *lookup.Cache, used func(weburl.URL)) *Desk {
	return &Desk{
		store: s, cache: cache, used: used, inFlight: semaphore.NewWeighted(maxInFlight),
		hot: hot{objects: container.NewLRU[weburl.URL, *httpcache.Object](hotBytes)}, pins: lead.NewPins(),
	}
}

// Stats returns the counts so far.
func (d *Desk) Stats() Stats {
	return Stats{d.hits.Load(), d.firstUses.Load(), d.bytes.Load(), d.misses.Counts(), d.stale.Load(), d.leads.Load(), d.cfg.Load().Images.Stats()}
}

// Configure applies to the requests that follow.
func (d *Desk) Configure(cfg Config) { d.cfg.Store(&cfg) }

// Offline reports whether the uplink is taken to be down.
func (d *Desk) Offline() bool { return d.cfg.Load().Uplink.Down() }

// Access returns what a request's cookies and credentials allow it to be given.
func (d *Desk) Access(r httpcache.Request) httpcache.Access {
	r.Offline = d.Offline()
	return d.cache.CookieRule.Access(r, time.Now()).Under(d.cache.Level())
}

// Passed notes a request that goes on to the origin.
func (d *Desk) Passed(r httpcache.Request) { d.cache.CookieRule.Passed(r, time.Now()) }

// Offers reports whether ICP is to say HIT.
func (d *Desk) Offers(url []byte) bool { return d.Has(url) && !d.cache.LeftToSquid(url, time.Now()) }

// AnswerSibling is Answer for a request that follows a HIT over ICP.
func (d *Desk) AnswerSibling(r httpcache.Request, send func(httpcache.Response)) reason.Reason {
	why := d.Answer(r, send)
	if why != reason.None && why != reason.Absent {
		d.Passed(r)
		d.cache.Refused(r, time.Now())
	}
	return why
}

// Has reports whether url, spelled as a key, could be served. Without leads it allocates nothing.
func (d *Desk) Has(url []byte) bool {
	cfg := d.cfg.Load()
	if cfg.DryRun && !bytes.Contains(url, []byte("//"+accesslog.ProbeHost+"/")) {
		return false
	}
	return d.store.Has(url, cfg.Uplink.Down()) || d.cache.Copies.Has(url) && d.store.Readable() ||
		cfg.Leads && d.store.Has(append(slices.Clip(url), lead.Suffix...), false)
}

// Pin is lead.Pins.Passing, for a range that was not answered.
func (d *Desk) Pin(r httpcache.Request) string { return d.pins.Passing(r, time.Now()) }

// find returns what could answer r: the whole object, or else its lead.
func (d *Desk) find(r httpcache.Request, leads bool, now time.Time) (lookup.Hit, reason.Reason) {
	hit, why := d.cache.Find(r, now)
	if !leads || hit.Servable(now, r.Offline) {
		return hit, why
	}
	switch part, held := d.store.Peek(lead.Key(r.URL)); {
	case !held:
		return hit, why
	case !lead.Opening(r):
		return hit, reason.NotPlayer
	default:
		return lookup.Hit{Key: lead.Key(r.URL), Entry: part}, part.Check(r, d.Access(r), now)
	}
}

// Answer calls send with the response to r, or returns why there is none.
func (d *Desk) Answer(r httpcache.Request, send func(httpcache.Response)) reason.Reason {
	why := d.answer(r, send)
	if why != reason.None {
		d.misses.Add(why)
	}
	return why
}

func (d *Desk) answer(r httpcache.Request, send func(httpcache.Response)) reason.Reason {
	cfg, now, probe := d.cfg.Load(), time.Now(), r.URL.Host() == accesslog.ProbeHost
	if cfg.DryRun && !probe {
		return reason.DryRun
	}
	r.Offline = cfg.Uplink.Down()
	hit, why := d.find(r, cfg.Leads, now)
	if why != reason.None {
		return why
	}
	if !d.inFlight.TryAcquire(hit.Size) {
		return reason.Overload
	}
	defer d.inFlight.Release(hit.Size)
	o, err := d.read(hit.Key, hit.Entry)
	if errors.Is(err, store.ErrAbsent) {
		return reason.Absent
	} else if err != nil {
		return reason.StoreDown
	}
	var room int64 // for the decoded body, whose size is not known before
	if o.NeedsDecoding(r) {
		room = httpcache.MaxDecoded
	}
	if !d.inFlight.TryAcquire(room) {
		return reason.Overload
	}
	resp, why := o.Reply(r, time.Now())
	held := min(room, int64(cap(resp.Body)))
	d.inFlight.Release(room - held)
	defer d.inFlight.Release(held)
	if why != reason.None {
		return why
	}
	if !probe {
		if r.Method == http.MethodGet && !d.claim(hit, o, r, now) {
			return reason.Absent
		}
		cfg.Images.Apply(r, o, &resp)
		d.hits.Add(1)
		d.bytes.Add(uint64(len(resp.Body)))
	}
	send(resp)
	return reason.None
}

// claim fails if o was invalidated during the read, or its one use is taken.
func (d *Desk) claim(hit lookup.Hit, o *httpcache.Object, r httpcache.Request, now time.Time) bool {
	first, ok := d.cache.Claim(hit, r)
	if first {
		d.firstUses.Add(1)
	}
	if !ok {
		return false
	}
	d.used(r.URL)
	if hit.Key == lead.Key(r.URL) {
		d.pins.Served(r, o.Header, now)
		d.leads.Add(1)
	} else if !o.Fresh(now) {
		d.stale.Add(1)
	}
	return true
}
