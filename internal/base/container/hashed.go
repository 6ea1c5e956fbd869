package container

import (
	"hash/maphash"
)

// HashedLRU is an LRU table that keeps a 64-bit hash in place of each key, so that long keys take no
// extra memory. Two keys could share an entry, so it suits only advisory data. A pointer to an entry is
// valid until the next Ensure or Remove.
type HashedLRU[K ~string, V any] struct {
	table *Slab[uint64, V]
	seed  maphash.Seed
	size  int
}

// NewHashedLRU returns a table of at most size entries.
func NewHashedLRU[K ~string, V any](size int) HashedLRU[K, V] {
	return HashedLRU[K, V]{NewSlab[uint64, V](1), maphash.MakeSeed(), size}
}

// Get returns the entry for key, or nil. Only Ensure counts as a use.
func (h HashedLRU[K, V]) Get(key K) *V {
	if h.table.Len() == 0 {
		return nil
	}
	if s := h.table.Find(maphash.String(h.seed, string(key))); s != nil {
		return &s.Value
	}
	return nil
}

// Ensure returns the entry for key, creating it if there is none.
func (h HashedLRU[K, V]) Ensure(key K) *V {
	hash := maphash.String(h.seed, string(key))
	if s := h.table.Find(hash); s != nil {
		h.table.Move(s, 0)
		return &s.Value
	}
	if h.table.Len() >= h.size {
		h.table.Remove(h.table.Oldest(0))
	}
	return &h.table.Add(hash, 0).Value
}

// Remove forgets key.
func (h HashedLRU[K, V]) Remove(key K) {
	if s := h.table.Find(maphash.String(h.seed, string(key))); s != nil {
		h.table.Remove(s)
	}
}
