package container

import (
	"iter"
	"math"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// LRU is a table that forgets its least recently used entries to stay within a budget. It is not safe for concurrent use.
type LRU[K comparable, V any] struct {
	entries      *simplelru.LRU[K, lruEntry[V]]
	cost, budget int
	// Dropped, if set, is called with each key that is evicted or removed.
	Dropped func(K)
}

type lruEntry[V any] struct {
	value V
	cost  int
}

// NewLRU returns a table whose entries cost at most budget in all.
func NewLRU[K comparable, V any](budget int) *LRU[K, V] {
	t := &LRU[K, V]{budget: budget}
	// NewLRU fails only on a size below one.
	t.entries, _ = simplelru.NewLRU(math.MaxInt, func(key K, e lruEntry[V]) {
		t.cost -= e.cost
		if t.Dropped != nil {
			t.Dropped(key)
		}
	})
	return t
}

// Get returns the value for key, or the zero value.
func (t *LRU[K, V]) Get(key K) (V, bool) {
	e, ok := t.entries.Get(key)
	return e.value, ok
}

// Peek is Get, but does not count as a use.
func (t *LRU[K, V]) Peek(key K) (V, bool) {
	e, ok := t.entries.Peek(key)
	return e.value, ok
}

// Put sets an entry that costs one.
func (t *LRU[K, V]) Put(key K, value V) { t.PutCost(key, value, 1) }

// PutCost sets an entry of the given cost.
func (t *LRU[K, V]) PutCost(key K, value V, cost int) {
	old, _ := t.entries.Peek(key)
	t.cost += cost - old.cost
	t.entries.Add(key, lruEntry[V]{value, cost})
	for t.cost > t.budget {
		t.entries.RemoveOldest()
	}
}

// Remove forgets key.
func (t *LRU[K, V]) Remove(key K) { t.entries.Remove(key) }

// Len returns the number of entries.
func (t *LRU[K, V]) Len() int { return t.entries.Len() }

// Cost returns the total cost of the entries.
func (t *LRU[K, V]) Cost() int { return t.cost }

// Oldest returns the entry that would be evicted next.
func (t *LRU[K, V]) Oldest() (K, V, bool) {
	key, e, ok := t.entries.GetOldest()
	return key, e.value, ok
}

// All yields the entries, oldest first. Entries may be removed during the iteration.
func (t *LRU[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for _, key := range t.entries.Keys() {
			if v, ok := t.Peek(key); ok && !yield(key, v) {
				return
			}
		}
	}
}
