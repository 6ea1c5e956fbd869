// Package prefetch runs the engine in the real world: on the clock, the
// network, the store and Squid.
package daemon

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/fetch/workqueue"
	"github.com/catalyst/catalyst/internal/keep/store"
)

const (
	localWorkers = 16
	localQueue   = 4 * workqueue.FetchQueue // all of it is one host, which gets a quarter
)

// worldConfig is what a Runner works with. It closes none of them.
type worldConfig struct {
	Store  *store.Store
	Squids []*httpclient.SquidCache
	Pool   *fetcher.Pool
	// ServesHTTPS reports whether anyone asks for https objects from the store.
	ServesHTTPS func() bool
	Log         *slog.Logger
}

// runner is safe for concurrent use.
type runner struct{ w *world }

// startRunner returns a runner with an idle engine, which needs Configure before it is used.
func startRunner(cfg worldConfig) runner {
	w := &world{cfg: cfg}
	w.engine = engine.New(engine.Config{}, w)
	w.local = workqueue.NewPool(localWorkers, workqueue.Limits{Size: localQueue, HostConns: localWorkers}, w.runLocal)
	return runner{w}
}

// Do lends the engine to f, which must not wait for anything.
func (r runner) Do(f func(*engine.Engine)) { r.w.do(func() { f(r.w.engine) }) }

// askEngine is Do for a reply to Squid, which must not wait for a busy engine. It returns the zero value if it gave up.
func askEngine[T any](r runner, f func(*engine.Engine) T) (answer T) {
	const patience, mostAsking = 50 * time.Millisecond, 256
	if r.w.asking.Add(1) > mostAsking {
		r.w.asking.Add(-1)
		return answer
	}
	done := make(chan T, 1)
	go r.Do(func(e *engine.Engine) {
		r.w.asking.Add(-1)
		done <- f(e)
	})
	select {
	case answer = <-done:
	case <-time.After(patience):
	}
	return answer
}

// Configure changes the settings. Within the same lock, it first calls prepare for the engine's.
func (r runner) Configure(judge request.Classifier, prepare func() engine.Config) {
	r.w.judge.Store(&judge)
	r.w.do(func() {
		r.w.settings = prepare()
		r.w.engine.Configure(r.w.settings)
	})
}

// Pending returns the number of jobs and timers that have not ended.
func (r runner) Pending() (n int) {
	r.w.do(func() { n = r.w.pending })
	return n
}

// Close stops the timers, and the reads of the store and of Squid.
func (r runner) Close() {
	r.w.closed.Store(true)
	r.w.local.Close()
}

// world implements engine.World. The engine runs under mu, which is never held
// over I/O: what it asks for waits in outbox until mu is released.
type world struct {
	cfg   worldConfig
	local *workqueue.Pool[localJob]

	closed atomic.Bool
	asking atomic.Int32
	judge  atomic.Pointer[request.Classifier]

	mu       sync.Mutex
	engine   *engine.Engine
	settings engine.Config
	outbox   []func()
	pending  int
}

func (w *world) do(f func()) {
	for _, start := range w.locked(f) {
		start()
	}
}

// locked runs f, and takes the outbox. If f panics in an admin's request, which net/http survives, the engine stays usable.
func (w *world) locked(f func()) (outbox []func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
	outbox, w.outbox = w.outbox, nil
	return outbox
}

// later queues work that will call finish, or a begin that says no, exactly once.
func (w *world) later(start func()) {
	w.pending++
	w.outbox = append(w.outbox, start)
}

func (w *world) finish(f func()) {
	w.do(func() {
		w.pending--
		f()
	})
}

func (w *world) begin(j *engine.Job) (ok bool) {
	w.do(func() {
		if ok = j.Begin(); !ok {
			w.pending--
		}
	})
	return ok
}

func (w *world) done(j *engine.Job, out request.Outcome) { w.finish(func() { j.Done(out) }) }

func (w *world) Now() time.Time { return time.Now() }

func (w *world) After(d time.Duration, f func()) {
	w.later(func() {
		time.AfterFunc(d, func() {
			if !w.closed.Load() {
				w.finish(f)
			}
		})
	})
}

func (w *world) Held(u weburl.URL) (httpcache.Meta, bool) {
	e, ok := w.cfg.Store.Peek(u)
	return e.Meta, ok
}

func (w *world) Forget(u weburl.URL) { w.cfg.Store.Remove(u) }

func (w *world) Hoard(u weburl.URL, in bool) { w.cfg.Store.Hoard(u, in) }

func (w *world) Obstacle(u weburl.URL) reason.Reason {
	switch {
	case w.settings.Warms(u):
		return reason.None
	case u.Secure() && !w.cfg.ServesHTTPS():
		return reason.NoHTTPS
	case w.cfg.Store.WriteError() != nil:
		return reason.StoreDown
	default:
		return reason.None
	}
}
