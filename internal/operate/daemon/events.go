package daemon

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/views"
	"github.com/catalyst/catalyst/internal/serve/lookup"
)

const maxEvents = 1024

// eventQueue carries hits and requests to the engine, so that no reply waits for the engine's lock. When it
// is full, events other than lines are dropped.
type eventQueue struct {
	hits, openings chan weburl.URL
	// Buffers are recycled between these two channels, so a query allocates nothing.
	queries, spare chan []byte
	// Lines of the feed are never dropped. They wait here, so that the cache can see later ones while the engine is busy.
	lines   chan func()
	waiting atomic.Int64 // waiting counts the lines that the engine has not finished with.
	stop    chan struct{}
}

func newEventQueue() *eventQueue {
	q := &eventQueue{
		hits: make(chan weburl.URL, maxEvents), openings: make(chan weburl.URL, maxEvents), stop: make(chan struct{}),
		lines:   make(chan func(), maxEvents),
		queries: make(chan []byte, maxEvents), spare: make(chan []byte, maxEvents),
	}
	for range maxEvents {
		q.spare <- make([]byte, 0, 512)
	}
	return q
}

func (q *eventQueue) used(u weburl.URL) {
	select {
	case q.hits <- u:
	default:
	}
}

// early implements ports.Early.
type early struct {
	*lookup.Cache
	openings chan<- weburl.URL
}

func (e early) Expected(u weburl.URL) bool { return e.Arrivals.Has(u) }

func (e early) Opening(r httpcache.Request) {
	if r.OpensPage() && r.URL.Secure() && !r.IsPrefetch() && e.Access(r).Anonymous() {
		select {
		case e.openings <- r.URL:
		default:
		}
	}
}

// query answers ICP. Queries drive prefetching only while there is no feed.
func (d *Daemon) query(url []byte) bool {
	if !d.ready.Load() {
		return false
	}
	if !d.feed.Live() && len(url) <= weburl.MaxLength {
		select {
		case buffer := <-d.events.spare:
			d.events.queries <- append(buffer[:0], url...)
		default:
		}
	}
	return d.system.Cache.Offers(url)
}

func (d *Daemon) relayEvents() {
	for {
		select {
		case <-d.events.stop:
			return
		case line := <-d.events.lines:
			d.world.inEngine(line)
		case u := <-d.events.hits:
			d.world.inEngine(func() { d.system.Engine.Used(u) })
		case u := <-d.events.openings:
			d.world.inEngine(func() { d.system.Engine.ObserveOpening(u) })
		case buffer := <-d.events.queries:
			if u, ok := weburl.Key(string(buffer)); ok {
				d.world.inEngine(func() { d.system.Engine.ObserveQuery(u) })
			}
			d.events.spare <- buffer
		}
	}
}

func (d *Daemon) observe(r *accesslog.Record, line string, from netip.Addr) {
	if d.saver != nil && !r.Own() {
		d.saver.Add(line)
	}
	r.Squid = d.squids.byHost[from]
	late := engine.Late(r, time.Now())
	access := d.system.Cache.Observe(r, late)
	inEngine := func() {
		kind := d.system.Engine.Observe(r, access)
		d.traffic.Count(r, late, kind == views.PageView, access)
		d.events.waiting.Add(-1)
	}
	d.events.waiting.Add(1)
	select {
	case d.events.lines <- inEngine:
	case <-d.events.stop:
	}
}
