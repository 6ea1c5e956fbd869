package daemon

import (
	"net/netip"
	"time"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const newsQueue = 1024

// news carries hits and ICP queries to the engine, so that no reply waits for
// its lock. What does not fit is dropped.
type news struct {
	hits chan weburl.URL
	// Buffers go round between these two, so a query allocates nothing.
	queries, spare chan []byte
	stop           chan struct{}
}

func newNews() *news {
	n := &news{
		hits: make(chan weburl.URL, newsQueue), stop: make(chan struct{}),
		queries: make(chan []byte, newsQueue), spare: make(chan []byte, newsQueue),
	}
	for range newsQueue {
		n.spare <- make([]byte, 0, 512)
	}
	return n
}

func (n *news) used(u weburl.URL) {
	select {
	case n.hits <- u:
	default:
	}
}

// query answers ICP. Queries drive prefetching only while there is no feed.
func (d *Daemon) query(url []byte) bool {
	if !d.ready.Load() {
		return false
	}
	if !d.feed.Live() && len(url) <= weburl.MaxLength {
		select {
		case buffer := <-d.news.spare:
			d.news.queries <- append(buffer[:0], url...)
		default:
		}
	}
	return d.desk.Offers(url)
}

func (d *Daemon) relayNews() {
	for {
		select {
		case <-d.news.stop:
			return
		case u := <-d.news.hits:
			d.runner.Do(func(e *engine.Engine) { e.Used(u) })
		case buffer := <-d.news.queries:
			if u, ok := weburl.Key(string(buffer)); ok {
				d.runner.Do(func(e *engine.Engine) { e.Asked(u) })
			}
			d.news.spare <- buffer
		}
	}
}

func (d *Daemon) observe(r *accesslog.Record, line string, from netip.Addr) {
	if d.saver != nil && !r.Own() {
		d.saver.Add(line)
	}
	now := time.Now()
	r.Squid = d.squids.byHost[from]
	late := engine.Late(r, now)
	access := d.cache.Observe(r, late, now)
	d.runner.Do(func(e *engine.Engine) {
		d.traffic.Count(r, late, access)
		e.Observe(r, access)
	})
}
