package lru

import "hash/maphash"

// Hashed is a table that keeps a 64-bit hash in place of each key, so that its
// size does not depend on theirs. It is for hints: two keys could share an entry.
type Hashed[K ~string, V any] struct {
	table *Table[uint64, *V]
	seed  maphash.Seed
}

// NewHashed returns a table of at most size entries.
func NewHashed[K ~string, V any](size int) Hashed[K, V] {
	return Hashed[K, V]{New[uint64, *V](size), maphash.MakeSeed()}
}

// Get returns the entry for key, or nil. Only Ensure counts as a use.
func (h Hashed[K, V]) Get(key K) *V {
	v, _ := h.table.Peek(maphash.String(h.seed, string(key)))
	return v
}

// Ensure returns the entry for key, which it makes if there is none.
func (h Hashed[K, V]) Ensure(key K) *V {
	hash := maphash.String(h.seed, string(key))
	v, ok := h.table.Get(hash)
	if !ok {
		v = new(V)
		h.table.Put(hash, v)
	}
	return v
}

// Remove forgets key.
func (h Hashed[K, V]) Remove(key K) { h.table.Remove(maphash.String(h.seed, string(key))) }
