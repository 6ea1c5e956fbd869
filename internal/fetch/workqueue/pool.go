package workqueue

import (
	"context"
	"sync"
	"time"
)

// Pool runs the items of a queue on a bounded number of goroutines.
type Pool[T any] struct {
	run    func(context.Context, T) (sent bool)
	ctx    context.Context
	cancel context.CancelFunc
	wg     sync.WaitGroup

	mu            sync.Mutex
	queue         *Queue[T]
	workers, busy int
	timer         *time.Timer
}

// NewPool returns a pool that calls run for each item.
func NewPool[T any](workers int, limits Limits, run func(context.Context, T) (sent bool)) *Pool[T] {
	p := &Pool[T]{run: run, queue: New[T](limits), workers: workers}
	p.ctx, p.cancel = context.WithCancel(context.Background()) //nolint:gosec // Close cancels it
	p.timer = time.AfterFunc(time.Hour, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.dispatch()
	})
	return p
}

// Limit changes the number of workers and the limits.
func (p *Pool[T]) Limit(workers int, limits Limits) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.workers = workers
	p.queue.Limit(limits, time.Now())
	p.dispatch()
}

// Submit is Queue.Push. It never blocks.
func (p *Pool[T]) Submit(item *Item[T]) (dropped *Item[T]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	dropped = p.queue.Push(item, time.Now())
	p.dispatch()
	return dropped
}

// Waiting returns the number of items not yet started.
func (p *Pool[T]) Waiting() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.queue.Len()
}

// Close cancels what runs, waits for it, and starts nothing more.
func (p *Pool[T]) Close() {
	p.mu.Lock()
	p.cancel()
	p.timer.Stop()
	p.mu.Unlock()
	p.wg.Wait()
}

func (p *Pool[T]) dispatch() {
	for p.busy < p.workers && p.ctx.Err() == nil {
		item, retry := p.queue.Pop(time.Now())
		if item == nil {
			if !retry.IsZero() {
				p.timer.Reset(time.Until(retry))
			}
			return
		}
		p.busy++
		p.wg.Go(func() {
			sent := p.run(p.ctx, item.Value)
			p.mu.Lock()
			defer p.mu.Unlock()
			p.busy--
			p.queue.Finish(item, sent, time.Now())
			p.dispatch()
		})
	}
}
