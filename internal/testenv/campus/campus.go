// Package campus runs the real engine, options and cache on a virtual clock, for unit tests. A handler
// stands in for every origin, and the Squid in front caches nothing.
package campus

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/fetch/workqueue"
	"github.com/catalyst/catalyst/internal/keep/index"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/operate/wiring"
)

// Campus is a catalyst with its users and origins. Its exported fields may be changed at any time.
type Campus struct {
	*wiring.System
	Origin http.HandlerFunc
	// Deliver decides when a line of the feed arrives, if at all, by calling observe.
	Deliver func(observe func())
	// Latency is the time that each of catalyst's fetches takes.
	Latency time.Duration
	// Intranet says that every origin has a private address.
	Intranet bool
	// Robots is every site's robots.txt, if it has one.
	Robots string
	// RobotsStatus, if set, is the status that robots.txt gets in place of the file. A redirect leads to /login.
	RobotsStatus int
	// Blocked is what Obstacle returns.
	Blocked reason.Reason
	// Unreachable makes each of catalyst's fetches fail.
	Unreachable bool

	// Prefetches lists what catalyst has asked origins for, apart from robots.txt and traffic advice.
	Prefetches             []weburl.URL
	UserBytes, OriginBytes int

	now      time.Time
	timers   []timer
	settings *config.Settings
	queue    *workqueue.Queue[*engine.Job]
	lastPage map[int]weburl.URL
}

type timer struct {
	at time.Time
	f  func()
}

// Settings returns the defaults with the policy "order". Each pair is a flag's name and a value that overrides
// them.
func Settings(t require.TestingT, pairs ...string) *config.Settings {
	flags := map[string][]string{}
	for pair := range slices.Chunk(pairs, 2) {
		flags[pair[0]] = pair[1:]
	}
	if flags["policy"] == nil {
		flags["policy"] = []string{"order"}
	}
	s, err := config.Load(config.Sources{Flags: flags})
	require.NoError(t, err)
	return s
}

// New returns a campus with an empty store.
func New(s *config.Settings, origin http.HandlerFunc) *Campus {
	c := &Campus{
		Origin: origin, Deliver: func(observe func()) { observe() }, Latency: 150 * time.Millisecond,
		now: time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC), settings: s, lastPage: map[int]weburl.URL{},
		queue: workqueue.New[*engine.Job](s.Queue()),
	}
	c.System = wiring.New(wiring.Parts{
		World: c, Store: store{index.NewMemory(s.StoreSize, c.Now), map[weburl.URL]*httpcache.Object{}},
		History: predict.New(s.Learning(s.Policy)), UplinkChanged: func(bool) {},
		Used:     func(u weburl.URL) { c.Engine.Used(u) },
		InEngine: func(f func()) { f(); c.Wait(time.Second) },
	}, s)
	return c
}

// Configure puts other settings in force, for the queue of fetches too.
func (c *Campus) Configure(s *config.Settings) {
	c.settings = s
	c.queue.Limit(s.Queue(), c.now)
	c.System.Configure(s)
}

// Wait advances the clock by d, running all that falls due, and then ticks the engine.
func (c *Campus) Wait(d time.Duration) {
	for end := c.now.Add(d); ; {
		item, next := c.queue.Pop(c.now)
		if next.IsZero() || next.After(end) {
			next = end
		}
		switch {
		case item != nil:
			c.fetch(item)
		case len(c.timers) > 0 && !c.timers[0].at.After(next):
			due := c.timers[0]
			c.now, c.timers = due.at, c.timers[1:]
			due.f()
		case c.now.Equal(end):
			c.Engine.Tick()
			return
		default:
			c.now = next
		}
	}
}

// Now implements engine.World.
func (c *Campus) Now() time.Time { return c.now }

// After implements engine.World.
func (c *Campus) After(d time.Duration, f func()) {
	c.timers = append(c.timers, timer{c.now.Add(d), f})
	slices.SortStableFunc(c.timers, func(a, b timer) int { return a.at.Compare(b.at) })
}

// Obstacle implements engine.World.
func (c *Campus) Obstacle(weburl.URL) reason.Reason { return c.Blocked }

// FromStore implements engine.World.
func (c *Campus) FromStore(j *engine.Job) { c.read(j, c.ReadStore) }

// FromSquid implements engine.World.
func (c *Campus) FromSquid(j *engine.Job) {
	c.read(j, func(*engine.Job) request.Outcome { return request.NoResponse(reason.Absent) })
}

// CheckSquid implements engine.World.
func (c *Campus) CheckSquid(check *engine.SquidCheck) {
	c.After(0, func() {
		needed := check.Begin()
		if needed {
			check.Done()
		}
	})
}

func (c *Campus) read(j *engine.Job, source func(*engine.Job) request.Outcome) {
	c.After(0, func() {
		needed := j.Begin()
		if needed {
			j.Done(source(j))
		}
	})
}

// FromOrigin implements engine.World.
func (c *Campus) FromOrigin(j *engine.Job) {
	c.queue.Push(&workqueue.Item[*engine.Job]{Value: j, Priority: j.Priority(), Host: j.URL.Host(), Key: string(j.QueueKey())}, c.now)
}

// FetchPolicy implements engine.World.
func (c *Campus) FetchPolicy(u weburl.URL, _ bool, done func(*fetcher.Response, error)) {
	c.After(c.Latency, func() {
		switch {
		case c.Unreachable:
			done(nil, context.DeadlineExceeded)
		case c.RobotsStatus != 0 && u.Path() == "/robots.txt":
			done(&fetcher.Response{Status: c.RobotsStatus, Header: http.Header{"Location": {"/login"}}}, nil)
		case c.Robots != "" && u.Path() == "/robots.txt":
			done(&fetcher.Response{Status: http.StatusOK, Body: []byte(c.Robots), Intranet: c.Intranet}, nil)
		default:
			done(&fetcher.Response{Status: http.StatusNotFound, Intranet: c.Intranet}, nil)
		}
	})
}

func (c *Campus) fetch(item *workqueue.Item[*engine.Job]) {
	j, sent := item.Value, c.now
	needed := j.Begin()
	if !needed {
		c.queue.Finish(item, false, c.now)
		return
	}
	c.Prefetches = append(c.Prefetches, j.URL)
	resp := c.ask(http.MethodGet, j.URL, j.Header())
	c.After(c.Latency, func() {
		if c.Unreachable {
			j.Done(request.Failure(context.DeadlineExceeded))
		} else {
			fetched := &fetcher.Response{Status: resp.Status, Header: resp.Header, Body: resp.Body, Sent: sent, Began: sent, Received: c.now,
				Intranet: c.Intranet}
			j.Done(c.Save(j, j.Header(), fetched, nil))
		}
		c.queue.Finish(item, true, c.now)
	})
}

func (c *Campus) ask(method string, u weburl.URL, header http.Header) httpcache.Response {
	target, _ := url.Parse(string(u))
	w := httptest.NewRecorder()
	c.Origin(w, &http.Request{Method: method, URL: target, Host: target.Host, Header: header})
	c.OriginBytes += w.Body.Len()
	return httpcache.Response{Status: w.Code, Header: w.Header(), Body: w.Body.Bytes()}
}
