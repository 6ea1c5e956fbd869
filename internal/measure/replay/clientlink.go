package replay

import (
	"net/netip"
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	maxClientLinks = 200_000
	hangUp         = 30 * time.Minute // A client's buffer is emptied after it has been idle this long.
)

// LastMile describes each client's own link and its browser's buffer.
type LastMile struct {
	Rate   int64         // Rate is in bytes a second.
	Buffer int64         // Buffer is the room for pushed pages, in bytes.
	Idle   time.Duration // Idle is the time before each click. If it is zero, the log decides.
}

// push is a hinted page.
type push struct {
	URL     weburl.URL
	Size    int64
	Expires time.Time
}

// lastMileTally holds the sums over all clients.
type lastMileTally struct {
	Requests, Saved, Bytes, PushedBytes, UsedBytes int64
	Waited                                         float64 // Times are in seconds.
	// These assume a perfect predictor, which pushes as much of the next page and its resources as a cache has
	// and the idle time allows.
	PerfectSaved  int64
	PerfectWaited float64
}

type clientLink struct {
	logged time.Time // The client's last request ended at this time.
	queue  []push
	buffer []push // The oldest page comes first.
	spare  int64  // A perfect predictor has pushed this many bytes of the present page.
}

// lastMileLinks models each client's own slow link, as Jacobson and Cao do. A link carries one
// thing at a time, and pushes pages only while its user is idle.
type lastMileLinks struct {
	lastMileTally
	cfg     LastMile
	clients *container.LRU[netip.Addr, *clientLink]
}

func newLastMileLinks(cfg LastMile) *lastMileLinks {
	return &lastMileLinks{cfg: cfg, clients: container.NewLRU[netip.Addr, *clientLink](maxClientLinks)}
}

func (m *lastMileLinks) client(address netip.Addr) *clientLink {
	c, ok := m.clients.Get(address)
	if !ok {
		c = &clientLink{}
		m.clients.Put(address, c)
	}
	return c
}

// Offer replaces the pages that wait to be pushed to a client.
func (m *lastMileLinks) Offer(address netip.Addr, pages []push) { m.client(address).queue = pages }

// Begin is called before r is sent, and spends the preceding idle time on pushes. It returns the pages that
// arrived in that time, and whether r is answered from the buffer.
func (m *lastMileLinks) Begin(r *accesslog.Record) (arrived []push, buffered bool) {
	c, start := m.client(r.Client), r.Time.Add(-r.Elapsed)
	idle := max(start.Sub(c.logged), 0)
	c.logged = r.Time
	if idle > hangUp {
		for _, p := range c.queue {
			m.PushedBytes += p.Size
		}
		c.queue, c.buffer, idle = nil, nil, 0
	} else if r.ShowsPage() && m.cfg.Idle > 0 {
		idle = m.cfg.Idle
	}
	m.Requests++
	m.Bytes += r.Size
	if !r.ShowsPage() { // Nothing is pushed while the page is still loading.
		return nil, false
	}
	room := int64(idle.Seconds() * float64(m.cfg.Rate))
	c.spare = min(room, m.cfg.Buffer)
	arrived, lacking := m.push(c, room, r.URL)
	i := slices.IndexFunc(c.buffer, func(p push) bool { return p.URL == r.URL && start.Before(p.Expires) })
	if i < 0 {
		return arrived, false
	}
	m.Saved++
	m.UsedBytes += c.buffer[i].Size
	m.Waited += m.takes(lacking)
	c.buffer = slices.Delete(c.buffer, i, i+1)
	return arrived, true
}

// push sends up to room bytes of the queue. The page in transfer at the click is discarded, unless it is the
// wanted one. In that case, lacking is the number of its bytes still to come.
func (m *lastMileLinks) push(c *clientLink, room int64, wanted weburl.URL) (arrived []push, lacking int64) {
	var sent int64
	for _, p := range c.queue {
		if room <= 0 || sent+p.Size > m.cfg.Buffer { // No page displaces a likelier one.
			break
		}
		if slices.ContainsFunc(c.buffer, func(held push) bool { return held.URL == p.URL }) {
			continue
		}
		if p.Size > room && p.URL != wanted {
			m.PushedBytes += room
			break
		}
		m.PushedBytes += p.Size
		lacking, room, sent = max(p.Size-room, 0), room-p.Size, sent+p.Size
		c.buffer, arrived = append(c.buffer, p), append(arrived, p)
	}
	c.queue = nil
	for held, i := int64(0), len(c.buffer)-1; i >= 0; i-- {
		held += c.buffer[i].Size
		if held > m.cfg.Buffer {
			c.buffer = slices.Delete(c.buffer, 0, i+1)
			break
		}
	}
	return arrived, lacking
}

// Sent counts a request that went to the proxy, and took the given time there. foreseeable says that it is part
// of a click, and that a cache had it.
func (m *lastMileLinks) Sent(r *accesslog.Record, proxy time.Duration, foreseeable bool) {
	c, takes := m.client(r.Client), proxy.Seconds()+m.takes(r.Size)
	m.Waited += takes
	if foreseeable && c.spare > 0 {
		takes, c.spare = m.takes(max(r.Size-c.spare, 0)), c.spare-r.Size
		m.PerfectSaved++
	}
	m.PerfectWaited += takes
}

func (m *lastMileLinks) takes(bytes int64) float64 { return float64(bytes) / float64(m.cfg.Rate) }
