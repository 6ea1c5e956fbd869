package replay

import (
	"net/http"
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/fetch/workqueue"
	"github.com/catalyst/catalyst/internal/keep/index"
	"github.com/catalyst/catalyst/internal/operate/wiring"
)

type squidCopy struct {
	index.Entry
	throughSquid bool // catalyst fetched this copy through Squid.
	validator    uint32
}

func (c *squidCopy) hitOverICP(now time.Time) bool {
	return httpcache.At(now).Add(engine.SquidHitMargin) < c.Expires
}

// world implements engine.World with the daemon's own index and queue, and
// models of Squid and the network.
type world struct {
	clock
	web               *web
	store             *memoryStore
	system            *wiring.System
	squid             *container.LRU[uint64, squidCopy] // The key is id(URL). Stale copies stay until evicted.
	queue             *workqueue.Queue[*engine.Job]
	wanted            map[uint64]int // wanted counts the jobs waiting or under way, by id(URL).
	workers           int            // workers counts the free workers.
	alarm             time.Time      // The rate-limited queue is next polled at this time.
	pages, pagesKnown int64          // These count fetched pages, and those in the mirror.
	uplinkFree        time.Time      // Under --max-rate, the fetches so far end at this time.
}

func newWorld(r *Replay) *world {
	s := r.cfg.Settings
	w := &world{
		clock: newClock(), web: newWeb(r), wanted: map[uint64]int{}, workers: s.Workers,
		squid: container.NewLRU[uint64, squidCopy](int(r.cfg.Model.SquidSize)),
		queue: workqueue.New[*engine.Job](s.Queue()),
	}
	w.store = &memoryStore{Memory: index.NewMemory(s.StoreSize, w.Now), web: w.web}
	return w
}

// Obstacle never objects. It assumes that https in the log is bumped, and so served over ICAP.
func (w *world) Obstacle(weburl.URL) reason.Reason { return reason.None }

func (w *world) FromStore(j *engine.Job) { w.read(j, w.system.ReadStore) }

func (w *world) FromSquid(j *engine.Job) { w.read(j, w.readSquid) }

func (w *world) read(j *engine.Job, source func(*engine.Job) request.Outcome) {
	w.After(0, func() {
		needed := j.Begin()
		if needed {
			j.Done(source(j))
		}
	})
}

func (w *world) CheckSquid(check *engine.SquidCheck) {
	w.After(0, func() {
		needed := check.Begin()
		if !needed {
			return
		}
		for i := range check.Resources {
			r := &check.Resources[i]
			c, held := w.squid.Peek(id(r.URL))
			r.Held, r.Answered = held && c.hitOverICP(w.now), true
		}
		check.Done()
	})
}

func (w *world) readSquid(j *engine.Job) request.Outcome {
	switch c, held := w.squid.Peek(id(j.URL)); {
	case !held || !c.Fresh(w.now) || j.From != "" && !c.hitOverICP(w.now): // An opened page is read without a query.
		return request.NoResponse(reason.Absent)
	case j.NeedsLinks():
		return request.Outcome{Expires: c.Expires, Links: w.web.get(j.URL, j.Kind, depthFor(j)).links}
	default:
		return request.Outcome{} // ICP says no more than HIT.
	}
}

func (w *world) FromOrigin(j *engine.Job) {
	w.wanted[id(j.URL)]++
	item := &workqueue.Item[*engine.Job]{Value: j, Priority: j.Priority(), Host: j.URL.Host(), Key: string(j.QueueKey()), Gap: j.Gap}
	if dropped := w.queue.Push(item, w.now); dropped != nil {
		w.unwant(dropped.Value.URL)
		w.After(0, func() { dropped.Value.Done(request.NoResponse(reason.Overload)) })
	}
}

func (w *world) unwant(u weburl.URL) {
	key := id(u)
	w.wanted[key]--
	if w.wanted[key] == 0 {
		delete(w.wanted, key)
	}
}

// dispatch starts what the workers and the limits allow.
func (w *world) dispatch() {
	for w.workers > 0 && w.queue.Len() > 0 {
		item, retry := w.queue.Pop(w.now)
		if item == nil {
			if retry.After(w.now) && (!w.alarm.After(w.now) || retry.Before(w.alarm)) {
				w.alarm = retry
				w.After(retry.Sub(w.now), func() {})
			}
			return
		}
		needed := item.Value.Begin()
		if needed {
			w.fetch(item)
		} else {
			w.unwant(item.Value.URL)
			w.queue.Finish(item, false, w.now)
		}
	}
}

func (w *world) fetch(item *workqueue.Item[*engine.Job]) {
	j, s := item.Value, w.web.cfg.Settings
	o := w.web.get(j.URL, j.Kind, depthFor(j))
	if j.Kind == pagelinks.Page && j.From != "" {
		w.pages++
		if o.saved {
			w.pagesKnown++
		}
	}
	size, tooLarge := o.size, o.size > s.MaxObjectSize
	if tooLarge {
		size = 0 // The fetch stops at the Content-Length, before any of the body.
	}
	// The log has one version of each object, so a conditional request always finds it unchanged.
	if meta, _ := w.system.Cache.Held(j.URL); meta.Is(httpcache.Validator) && w.system.Renewable(j, j.Header()) != nil {
		size = 0
	}
	takes := w.web.takes(size)
	if s.MaxRate > 0 {
		if w.uplinkFree.Before(w.now) {
			w.uplinkFree = w.now
		}
		w.uplinkFree = w.uplinkFree.Add(time.Duration(size * int64(time.Second) / s.MaxRate))
		takes = max(takes, w.uplinkFree.Sub(w.now))
	}
	w.workers--
	w.After(takes, func() {
		out := request.NoResponse(reason.TooLarge)
		if !tooLarge {
			out = w.receive(j, o)
			out.Bytes = size
		}
		w.workers++
		w.unwant(j.URL)
		j.Done(out)
		w.queue.Finish(item, true, w.now)
	})
}

// receive gives the origin's response to the daemon's own code for storing it.
func (w *world) receive(j *engine.Job, o *object) request.Outcome {
	resp := o.response(w.now)
	var header http.Header
	if len(resp.Header["Vary"]) > 0 { // Nothing else looks at the request, which is costly to build.
		header = j.Header()
	}
	w.store.incomingSize = o.size
	out := w.system.Save(j, header, &fetcher.Response{Status: resp.Status, Header: resp.Header, Body: resp.Body, Sent: w.now, Received: w.now},
		nil)
	if j.ThroughSquid && out.Why == reason.None {
		meta, _ := httpcache.AssessAsSquid(exchangeAt(w.now, j.URL, header, resp))
		w.keepInSquid(j.URL, squidCopy{Entry: index.Entry{Meta: meta, Size: storedSize(o.size)}, throughSquid: true})
	}
	return out
}

func (w *world) keepInSquid(u weburl.URL, c squidCopy) {
	if c.Size <= storedSize(w.web.survey.largest.Value()) {
		w.squid.PutCost(id(u), c, int(c.Size))
	}
}

// FetchPolicy answers from the mirror, since wget saves robots.txt.
func (w *world) FetchPolicy(u weburl.URL, _ bool, done func(*fetcher.Response, error)) {
	resp := &fetcher.Response{Status: http.StatusNotFound}
	if body, ok := w.web.cfg.Site.Read(u); ok {
		resp.Status, resp.Body = http.StatusOK, body
	}
	w.After(w.web.takes(0), func() { done(resp, nil) })
}
