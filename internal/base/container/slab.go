package container

import (
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
)

const (
	chunk = 256
	// Each further entry in a chain costs a miss in the CPU's cache, so a table has up to this many buckets more than entries.
	spareBuckets = 1 << 16
)

// ref is the index of a slot. Slot zero is the head of the first ring and never an entry, so zero can end a hash chain.
type ref int32

// Slot is an entry of a Slab. It keeps its address until it is removed, and may then be reused for another entry.
type Slot[K comparable, V any] struct {
	Key               K
	chain, prev, next ref
	Value             V
}

// Slab is a hash table whose entries are also linked into rings (circular lists) in order of use. The entries live in a
// few large arrays and are linked by index, so a million take half the memory of a map of list nodes, and the links
// make no work for the garbage collector. Only Find may run concurrently.
type Slab[K comparable, V any] struct {
	hash       func(K) uint64
	chunks     []*[chunk]Slot[K, V]
	made, free ref
	count      int
	// The table uses linear hashing: buckets are split one at a time, so no Add rehashes the whole table.
	buckets []ref
	round   int // There were this many buckets when the current round of splits began.
}

// NewSlab returns an empty table with the given number of rings.
func NewSlab[K comparable, V any](rings int) *Slab[K, V] {
	t := &Slab[K, V]{hash: seededHash[K](), buckets: make([]ref, 1), round: 1}
	for range rings {
		head := t.allocate()
		t.at(head).prev, t.at(head).next = head, head
	}
	return t
}

// seededHash returns a hash function whose collisions no site can choose.
func seededHash[K comparable]() func(K) uint64 {
	// Most keys are hashes, though not seeded ones. A multiplication by a secret is enough for those, and far cheaper.
	factor := rand.Uint64() | 1
	multiply := func(key uint64) uint64 { return bits.ReverseBytes64(key * factor) }
	if hash, ok := any(multiply).(func(K) uint64); ok {
		return hash
	}
	seed := maphash.MakeSeed()
	return func(key K) uint64 { return maphash.Comparable(seed, key) }
}

// Len returns the number of entries.
func (t *Slab[K, V]) Len() int { return t.count }

// Find returns the slot of key, or nil.
func (t *Slab[K, V]) Find(key K) *Slot[K, V] {
	for r := *t.bucket(key); r != 0; r = t.at(r).chain {
		if s := t.at(r); s.Key == key {
			return s
		}
	}
	return nil
}

// Add makes a slot for a key that has none, as the newest of a ring.
func (t *Slab[K, V]) Add(key K, ring int) *Slot[K, V] {
	t.count++
	for len(t.buckets) < t.count+min(t.count, spareBuckets) {
		t.split()
	}
	r, first := t.allocate(), t.bucket(key)
	s := t.at(r)
	s.Key, s.chain, *first = key, *first, r
	t.link(r, ring)
	return s
}

// Move makes s the newest of a ring.
func (t *Slab[K, V]) Move(s *Slot[K, V], ring int) { t.link(t.unlink(s), ring) }

// Oldest returns the first slot of a ring, or nil.
func (t *Slab[K, V]) Oldest(ring int) *Slot[K, V] {
	if r := t.at(ref(ring)).next; r != ref(ring) {
		return t.at(r)
	}
	return nil
}

// Keys returns the keys of a ring, the oldest first.
func (t *Slab[K, V]) Keys(ring int) []K {
	keys := make([]K, 0, t.count)
	for r := t.at(ref(ring)).next; r != ref(ring); r = t.at(r).next {
		keys = append(keys, t.at(r).Key)
	}
	return keys
}

// Remove frees s.
func (t *Slab[K, V]) Remove(s *Slot[K, V]) {
	r, before := t.unlink(s), t.bucket(s.Key)
	for *before != r {
		before = &t.at(*before).chain
	}
	*before = s.chain
	*s, t.free = Slot[K, V]{chain: t.free}, r
	t.count--
}

func (t *Slab[K, V]) at(r ref) *Slot[K, V] { return &t.chunks[uint32(r)/chunk][uint32(r)%chunk] }

func (t *Slab[K, V]) allocate() (r ref) {
	r = t.free
	if r != 0 {
		t.free = t.at(r).chain
		return r
	}
	if t.made%chunk == 0 {
		t.chunks = append(t.chunks, new([chunk]Slot[K, V]))
	}
	t.made++
	return t.made - 1
}

func (t *Slab[K, V]) link(r ref, ring int) {
	s, head := t.at(r), t.at(ref(ring))
	s.prev, s.next = head.prev, ref(ring)
	t.at(s.prev).next, head.prev = r, r
}

func (t *Slab[K, V]) unlink(s *Slot[K, V]) ref {
	r := t.at(s.prev).next
	t.at(s.prev).next, t.at(s.next).prev = s.next, s.prev
	return r
}

func (t *Slab[K, V]) bucket(key K) *ref {
	i := int(t.hash(key) & uint64(2*t.round-1))
	if i >= len(t.buckets) {
		i -= t.round
	}
	return &t.buckets[i]
}

// split adds one bucket, and moves into it the entries of an older bucket that now hash to it.
func (t *Slab[K, V]) split() {
	old := len(t.buckets) - t.round
	r := t.buckets[old]
	t.buckets[old] = 0
	t.buckets = append(t.buckets, 0)
	if len(t.buckets) == 2*t.round {
		t.round *= 2
	}
	for r != 0 {
		s := t.at(r)
		first := t.bucket(s.Key)
		r, s.chain, *first = s.chain, *first, r
	}
}

// blockSize is the number of slots in a block. An entry never moves to another block.
const blockSize = 32

// Block returns the nth block of slots, free ones included, or nil if there are no more.
func (t *Slab[K, V]) Block(n int) []Slot[K, V] {
	first := n * blockSize
	if first >= int(t.made) {
		return nil
	}
	return t.chunks[first/chunk][first%chunk:][:blockSize]
}

// BlockOf returns the number of the block that holds s.
func (t *Slab[K, V]) BlockOf(s *Slot[K, V]) int { return int(t.at(s.prev).next) / blockSize }
