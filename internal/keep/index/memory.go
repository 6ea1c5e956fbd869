package index

import (
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// Memory has the methods of a store that need only an index. The stores of the replay and
// of tests add their own Get and Put. It is not safe for concurrent use.
type Memory struct {
	index *Index[uint64] // The key is a hash of the URL.
	now   func() time.Time
}

// NewMemory returns an empty Memory that holds up to size bytes.
func NewMemory(size int64, now func() time.Time) Memory {
	return Memory{New(size, func(uint64) {}), now}
}

// Add enters an object of that size.
func (m Memory) Add(o *httpcache.Object, size int64) {
	m.index.Put(hash(o.URL), Entry{Meta: o.Meta, Size: size}, m.now())
}

// Has implements lookup.Store.
func (m Memory) Has(key []byte, offline bool) bool {
	entry, ok := m.index.Get(xxhash.Sum64(key))
	return ok && entry.Servable(m.now(), offline)
}

// Readable implements lookup.Store.
func (m Memory) Readable() bool { return true }

// Peek implements lookup.Store.
func (m Memory) Peek(key weburl.URL) (Entry, bool) { return m.index.Get(hash(key)) }

// Use implements lookup.Store.
func (m Memory) Use(key weburl.URL, received httpcache.Timestamp) (firstUse, ok bool) {
	return m.index.Use(hash(key), received)
}

// Remove implements lookup.Store.
func (m Memory) Remove(key weburl.URL) { m.index.Remove(hash(key)) }

// Hoard implements offline.HoardStore.
func (m Memory) Hoard(key weburl.URL, in bool) { m.index.Hoard(hash(key), in) }

func hash(u weburl.URL) uint64 { return xxhash.Sum64String(string(u)) }
