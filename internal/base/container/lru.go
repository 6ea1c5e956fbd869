package container

import "iter"

// LRU is a table that forgets its least recently used entries to stay within a budget. Only Peek may run concurrently.
type LRU[K comparable, V any] struct {
	table        *Slab[K, lruEntry[V]]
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
	return &LRU[K, V]{table: NewSlab[K, lruEntry[V]](1), budget: budget}
}

// Get returns the value for key, or the zero value.
func (t *LRU[K, V]) Get(key K) (value V, ok bool) {
	s := t.table.Find(key)
	if s == nil {
		return value, false
	}
	t.table.Move(s, 0)
	return s.Value.value, true
}

// Peek is Get, but does not count as a use.
func (t *LRU[K, V]) Peek(key K) (value V, ok bool) {
	if s := t.table.Find(key); s != nil {
		return s.Value.value, true
	}
	return value, false
}

// Put sets an entry that costs one.
func (t *LRU[K, V]) Put(key K, value V) { t.PutCost(key, value, 1) }

// PutCost sets an entry of the given cost.
func (t *LRU[K, V]) PutCost(key K, value V, cost int) {
	s := t.table.Find(key)
	if s == nil {
		s = t.table.Add(key, 0)
	} else {
		t.table.Move(s, 0)
	}
	t.cost += cost - s.Value.cost
	s.Value = lruEntry[V]{value, cost}
	for t.cost > t.budget {
		t.drop(t.table.Oldest(0))
	}
}

// Remove forgets key.
func (t *LRU[K, V]) Remove(key K) {
	if s := t.table.Find(key); s != nil {
		t.drop(s)
	}
}

// RemoveFunc forgets the entries that match.
func (t *LRU[K, V]) RemoveFunc(match func(K, V) bool) {
	for key, value := range t.All() {
		if match(key, value) {
			t.Remove(key)
		}
	}
}

func (t *LRU[K, V]) drop(s *Slot[K, lruEntry[V]]) {
	key := s.Key
	t.cost -= s.Value.cost
	t.table.Remove(s)
	if t.Dropped != nil {
		t.Dropped(key)
	}
}

// Len returns the number of entries.
func (t *LRU[K, V]) Len() int { return t.table.Len() }

// Cost returns the total cost of the entries.
func (t *LRU[K, V]) Cost() int { return t.cost }

// Oldest returns the entry that would be evicted next.
func (t *LRU[K, V]) Oldest() (key K, value V, ok bool) {
	if s := t.table.Oldest(0); s != nil {
		return s.Key, s.Value.value, true
	}
	return key, value, false
}

// All yields the entries, oldest first. Entries may be removed during the iteration.
func (t *LRU[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for _, key := range t.table.Keys(0) {
			if v, ok := t.Peek(key); ok && !yield(key, v) {
				return
			}
		}
	}
}
