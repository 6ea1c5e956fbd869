package daemon

import (
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/fetch/workqueue"
	"github.com/catalyst/catalyst/internal/keep/store"
	"github.com/catalyst/catalyst/internal/operate/wiring"
)

const (
	readWorkers = 16
	// All reads count as one host, which may have a quarter of a queue.
	readQueue = 4 * workqueue.FetchQueue
)

// world implements engine.World with the real clock, network, store and Squids.
//
// The engine and its options run under mu, which is never held over I/O. The work that
// they ask for waits in outbox until mu is released.
type world struct {
	system *wiring.System // system is set once, before any work starts.
	store  *store.Store
	squids []*httpclient.SquidCache
	pool   *fetcher.Pool
	reads  *workqueue.Pool[read]
	// servesHTTPS reports whether any Squid asks for https objects.
	servesHTTPS func() bool
	log         *slog.Logger

	closed atomic.Bool
	asking atomic.Int32

	mu      sync.Mutex
	outbox  []func()
	pending int // pending counts the jobs and timers that have not ended.
}

// inEngine runs f under the engine's lock, and then starts the work that f queued. f must not block.
func (w *world) inEngine(f func()) {
	for _, start := range w.locked(f) {
		start()
	}
}

// locked runs f and takes the outbox. The unlock is deferred because net/http survives a panic in an admin
// request, and the engine must stay usable.
func (w *world) locked(f func()) (outbox []func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
	outbox, w.outbox = w.outbox, nil
	return outbox
}

// askEngine is inEngine with a timeout, since a reply to Squid must not wait for a busy engine. It returns nil
// if it gives up.
func (w *world) askEngine(f func() []weburl.URL) []weburl.URL {
	const timeout, maxAsking = 50 * time.Millisecond, 256
	asking := w.asking.Add(1)
	if asking > maxAsking {
		w.asking.Add(-1)
		return nil
	}
	done := make(chan []weburl.URL, 1)
	go w.inEngine(func() {
		w.asking.Add(-1)
		done <- f()
	})
	select {
	case answer := <-done:
		return answer
	case <-time.After(timeout):
		return nil
	}
}

// close stops the timers, and the reads of the store and of Squid.
func (w *world) close() {
	w.closed.Store(true)
	w.reads.Close()
}

// later queues work to start once the lock is released. The work must end exactly once, by calling finish or by
// getting false from begin.
func (w *world) later(start func()) {
	w.pending++
	w.outbox = append(w.outbox, start)
}

func (w *world) finish(f func()) {
	w.inEngine(func() {
		w.pending--
		f()
	})
}

func (w *world) begin(work func() bool) (needed bool) {
	w.inEngine(func() {
		needed = work()
		if !needed {
			w.pending--
		}
	})
	return needed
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

func (w *world) Obstacle(u weburl.URL) reason.Reason {
	switch {
	case u.Secure() && !w.servesHTTPS():
		return reason.NoHTTPS
	case w.store.WriteError() != nil:
		return reason.StoreDown
	default:
		return reason.None
	}
}
