package index

import (
	"math"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
)

const (
	// keepStale is how long a stale object is kept for a conditional GET.
	keepStale = 24 * time.Hour
	// keepHoarded is how long a stale hoarded object is kept in case of an outage.
	keepHoarded = 30 * 24 * time.Hour

	never httpcache.Timestamp = math.MaxInt64
)

// due returns when Expire must next look at the entry.
func (r *record) due() httpcache.Timestamp {
	switch meta := r.parseMeta(); r.class {
	case stale:
		if !meta.Is(httpcache.Validator) { // The page is kept only so that its links can be read if a user opens it.
			return meta.Received.Add(httpcache.LinksLast)
		}
		return meta.Expires.Add(keepStale)
	case hoarded:
		return max(meta.Expires, meta.Received).Add(keepHoarded)
	default:
		return meta.Expires
	}
}

// expiry orders the slab's blocks by their first entry to fall due. A heap of single entries would make the index
// a third larger.
type expiry struct {
	blocks []*block
	queue  container.Heap[block]
}

type block struct {
	due    httpcache.Timestamp // No entry is due earlier. The one that was due then may have been removed.
	number int32
	place  container.HeapIndex
}

func newExpiry() expiry {
	return expiry{queue: container.NewHeap(
		func(a, b *block) bool { return a.due < b.due },
		func(b *block) *container.HeapIndex { return &b.place })}
}

// note records that an entry of a block falls due at that time.
func (e *expiry) note(number int, due httpcache.Timestamp) {
	for len(e.blocks) <= number {
		e.blocks = append(e.blocks, &block{due: never, number: int32(len(e.blocks))})
	}
	if b := e.blocks[number]; due < b.due {
		e.queue.Remove(b)
		b.due = due
		e.queue.Push(b)
	}
}

// Expire drops what is stale, unless a conditional GET could still renew it or its links may be needed.
func (x *Index[K]) Expire(now time.Time) {
	at := httpcache.At(now)
	for b := x.expiry.queue.Top(); b != nil && b.due <= at; b = x.expiry.queue.Top() {
		x.expiry.queue.Remove(b)
		b.due = never
		x.expiry.note(int(b.number), x.expireAmong(x.nodes.Block(int(b.number)), at))
	}
}

// expireAmong returns when the first of the remaining entries falls due.
func (x *Index[K]) expireAmong(slots []node[K], now httpcache.Timestamp) httpcache.Timestamp {
	next := never
	for i := range slots {
		n := &slots[i]
		if n.Value.size == 0 {
			continue
		}
		switch due := n.Value.due(); {
		case due > now:
			next = min(next, due)
		case n.Value.class == stale || n.Value.class == hoarded || !n.Value.parseMeta().Is(httpcache.Validator|httpcache.Page):
			x.drop(n)
		default:
			x.move(n, stale)
			next = min(next, n.Value.due())
		}
	}
	return next
}
