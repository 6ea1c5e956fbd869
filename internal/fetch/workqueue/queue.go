package workqueue

import (
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
)

// FetchQueue is the size of the queue of fetches.
const FetchQueue = 8192

// Limits bound a queue.
type Limits struct {
	Size      int // Size bounds the waiting items. One host may have a quarter of them.
	HostConns int // HostConns bounds the running items of one host.
	// HostRate is the starts per second at one host, in bursts of up to a second's worth. Zero means no limit.
	HostRate float64
	// ByHost, if set, gives each host its own HostConns and HostRate.
	ByHost func(host string) (conns int, rate float64)
}

// Item is one piece of work.
type Item[T any] struct {
	Value    T
	Priority int           // The lowest goes first, and equals go in order of arrival.
	Host     string        // Host is the host whose limits apply.
	Key      string        // Items with the same key never run at the same time.
	Gap      time.Duration // Gap is the least time from this item's start to the host's next.
	Sharers  int           // The host's rate is shared with this many other queues.

	arrival                 uint64
	cost                    time.Duration
	host                    *host[T]
	inBest, inWorst, inHost container.HeapIndex
}

// host is the state of one host. It is in Queue.ready if its best item may start, in Queue.asleep if only
// time keeps it from starting or from being forgotten, and otherwise in neither.
type host[T any] struct {
	name              string
	best              container.Heap[Item[T]] // best holds the waiting items that are not parked.
	worst             container.Heap[Item[T]] // worst holds all waiting items.
	running, conns    int
	interval, burst   time.Duration // These are zero if the host has no rate.
	paidUntil         time.Time     // At this time the rate has covered the starts so far.
	notBefore, wake   time.Time
	inReady, inAsleep container.HeapIndex
}

func (h *host[T]) limit(limits Limits) {
	rate := limits.HostRate
	if h.conns = limits.HostConns; limits.ByHost != nil {
		h.conns, rate = limits.ByHost(h.name)
	}
	if h.interval, h.burst = 0, 0; rate > 0 {
		h.interval = time.Duration(float64(time.Second) / rate)
		h.burst = max(time.Second-h.interval, 0)
	}
}

// Queue is a priority queue with limits for each host. It does no I/O and is given the time. It is not safe
// for concurrent use.
type Queue[T any] struct {
	limits        Limits
	hosts         map[string]*host[T]
	ready, asleep container.Heap[host[T]]
	worst         container.Heap[Item[T]]
	parked        map[string][]*Item[T] // parked holds the items that wait for a running item with the same key.
	arrivals      uint64
}

func before[T any](a, b *Item[T]) bool {
	return a.Priority < b.Priority || a.Priority == b.Priority && a.arrival < b.arrival
}

func after[T any](a, b *Item[T]) bool { return before(b, a) }

// New returns an empty queue.
func New[T any](limits Limits) *Queue[T] {
	q := &Queue[T]{
		hosts: map[string]*host[T]{}, parked: map[string][]*Item[T]{},
		ready: container.NewHeap(func(a, b *host[T]) bool { return before(a.best.Top(), b.best.Top()) },
			func(h *host[T]) *container.HeapIndex { return &h.inReady }),
		asleep: container.NewHeap(func(a, b *host[T]) bool { return a.wake.Before(b.wake) },
			func(h *host[T]) *container.HeapIndex { return &h.inAsleep }),
		worst: container.NewHeap(after[T], func(i *Item[T]) *container.HeapIndex { return &i.inWorst }),
	}
	q.Limit(limits, time.Time{})
	return q
}

// Limit changes the limits, also for the items that wait.
func (q *Queue[T]) Limit(limits Limits, now time.Time) {
	q.limits = limits
	for _, h := range q.hosts {
		q.change(h, now, func() {
			h.limit(limits)
			// Drop any debt that was run up at a lower rate.
			if most := now.Add(h.burst + h.interval); h.paidUntil.After(most) {
				h.paidUntil = most
			}
		})
	}
}

// Len returns the number of waiting items.
func (q *Queue[T]) Len() int { return q.worst.Len() }

// Push adds an item. If that is one too many, it removes and returns the least urgent.
func (q *Queue[T]) Push(item *Item[T], now time.Time) (dropped *Item[T]) {
	h := q.hosts[item.Host]
	if h == nil {
		h = &host[T]{
			name:  item.Host,
			best:  container.NewHeap(before[T], func(i *Item[T]) *container.HeapIndex { return &i.inBest }),
			worst: container.NewHeap(after[T], func(i *Item[T]) *container.HeapIndex { return &i.inHost }),
		}
		h.limit(q.limits)
		q.hosts[item.Host] = h
	}
	q.arrivals++
	item.arrival, item.host = q.arrivals, h
	q.change(h, now, func() {
		h.best.Push(item)
		h.worst.Push(item)
		q.worst.Push(item)
	})
	switch {
	case h.worst.Len() > q.limits.Size/4:
		dropped = h.worst.Top()
	case q.worst.Len() > q.limits.Size:
		dropped = q.worst.Top()
	default:
		return nil
	}
	q.change(dropped.host, now, func() { q.remove(dropped) })
	return dropped
}

func (q *Queue[T]) remove(item *Item[T]) {
	item.host.best.Remove(item)
	item.host.worst.Remove(item)
	q.worst.Remove(item)
}

// Pop starts the best item that may start. Without one it returns the time
// to ask again, which is zero if only a Push or Finish can help.
func (q *Queue[T]) Pop(now time.Time) (_ *Item[T], retry time.Time) {
	for h := q.asleep.Top(); h != nil && !h.wake.After(now); h = q.asleep.Top() {
		q.change(h, now, func() {})
	}
	for h := q.ready.Top(); h != nil; h = q.ready.Top() {
		item := h.best.Top()
		if waiting, busy := q.parked[item.Key]; busy {
			q.parked[item.Key] = append(waiting, item)
			q.change(h, now, func() { h.best.Remove(item) })
			continue
		}
		if item.Key != "" {
			q.parked[item.Key] = nil
		}
		q.change(h, now, func() {
			q.remove(item)
			h.running++
			item.cost = h.interval * time.Duration(1+item.Sharers)
			h.paidUntil = latest(h.paidUntil, now).Add(item.cost)
			h.notBefore = now.Add(item.Gap)
		})
		return item, time.Time{}
	}
	if h := q.asleep.Top(); h != nil {
		return nil, h.wake
	}
	return nil, time.Time{}
}

// Finish ends an item that Pop returned. If it sent nothing, its share of the host's rate and its gap are refunded.
func (q *Queue[T]) Finish(item *Item[T], sent bool, now time.Time) {
	h := item.host
	q.change(h, now, func() {
		h.running--
		if !sent {
			h.paidUntil = h.paidUntil.Add(-item.cost)
			h.notBefore = h.notBefore.Add(-item.Gap)
		}
		for _, twin := range q.parked[item.Key] {
			if twin.inWorst != 0 {
				h.best.Push(twin)
			}
		}
		delete(q.parked, item.Key)
	})
}

// change runs f, which may alter h, and then moves h to the heap where it belongs.
func (q *Queue[T]) change(h *host[T], now time.Time, f func()) {
	q.ready.Remove(h)
	q.asleep.Remove(h)
	f()
	idle := h.worst.Len() == 0 && h.running == 0
	if !idle && (h.best.Len() == 0 || h.running >= h.conns) {
		return
	}
	h.wake = latest(h.paidUntil.Add(-h.burst), h.notBefore)
	if idle {
		h.wake = latest(h.paidUntil, h.notBefore)
	}
	switch {
	case h.wake.After(now):
		q.asleep.Push(h)
	case idle:
		delete(q.hosts, h.name)
	default:
		q.ready.Push(h)
	}
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
