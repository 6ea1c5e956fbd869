// Package index lists in memory what a cache holds, and chooses what to evict when it is full. It does no I/O
// and is given the time.
package index

import (
	"cmp"
	"errors"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
)

// These are the errors of a store that uses an index.
var (
	ErrAbsent = errors.New("not stored")
	ErrTooBig = errors.New("object is larger than the store")
)

// Entry describes one object.
type Entry struct {
	httpcache.Meta
	Size int64
	Site uint32 // Site is a hash of the registrable domain, or zero if that is unknown.
	Used bool
}

// The classes are listed in the order in which they are evicted.
const (
	stale = iota
	unused
	used
	hoarded
	classes
)

// record is an Entry without pointers, so that the garbage collector need not scan it. There may be millions.
type record struct {
	size  int32 // size is zero in a free slot.
	site  uint32
	meta  [httpcache.MetaSize]byte
	class uint8
	used  bool
}

type node[K comparable] = container.Slot[K, record]

func (r *record) parseMeta() httpcache.Meta {
	meta, _ := httpcache.ParseMeta(r.meta[:]) // It fails only on short input.
	return meta
}

// Index holds entries up to a total size. Only Get may run concurrently.
type Index[K comparable] struct {
	capacity int64
	dropped  func(K)
	nodes    *container.Slab[K, record] // The slab has a ring for each class.
	expiry   expiry
	sizes    [classes]int64
}

// New returns an empty index, which calls dropped for what it evicts or expires.
func New[K comparable](capacity int64, dropped func(K)) *Index[K] {
	return &Index[K]{capacity: capacity, dropped: dropped, nodes: container.NewSlab[K, record](classes), expiry: newExpiry()}
}

// Len returns the number of entries.
func (x *Index[K]) Len() int { return x.nodes.Len() }

// Size returns the sum of their sizes.
func (x *Index[K]) Size() int64 {
	return x.sizes[stale] + x.sizes[unused] + x.sizes[used] + x.sizes[hoarded]
}

// Get returns the entry for key, fresh or not.
func (x *Index[K]) Get(key K) (Entry, bool) {
	n := x.nodes.Find(key)
	if n == nil {
		return Entry{}, false
	}
	return Entry{Meta: n.Value.parseMeta(), Size: int64(n.Value.size), Site: n.Value.site, Used: n.Value.used}, true
}

// Part returns the keys in the nth small part of the index, and whether more parts may follow.
// An entry stays in its part for as long as it is not replaced.
func (x *Index[K]) Part(n int) (keys []K, more bool) {
	const blocksPerPart = 8
	for block := range blocksPerPart {
		slots := x.nodes.Block(n*blocksPerPart + block)
		if slots == nil {
			return keys, false
		}
		for i := range slots {
			if slots[i].Value.size > 0 {
				keys = append(keys, slots[i].Key)
			}
		}
	}
	return keys, true
}

// Put adds or replaces an entry, and evicts others to make room.
func (x *Index[K]) Put(key K, e Entry, now time.Time) {
	x.Remove(key)
	if e.Size > min(x.capacity, math.MaxInt32) {
		x.dropped(key)
		return
	}
	x.Expire(now)
	x.Shrink(x.capacity - e.Size)
	x.add(key, e)
}

// Load fills an empty index with entries that come in any order, as if each had been Put when it was received.
func (x *Index[K]) Load(entries iter.Seq2[K, Entry], now time.Time) {
	type arrival struct {
		at httpcache.Timestamp
		n  *node[K]
	}
	var order []arrival
	for key, e := range entries {
		order = append(order, arrival{e.Received, x.add(key, e)})
	}
	slices.SortFunc(order, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	for _, a := range order {
		x.move(a.n, a.n.Value.class)
	}
	x.Expire(now)
	x.Shrink(x.capacity)
}

func (x *Index[K]) add(key K, e Entry) *node[K] {
	r := record{size: int32(e.Size), site: e.Site, class: unused, used: e.Used}
	e.Append(r.meta[:0])
	if e.Is(httpcache.Hoarded) {
		r.class = hoarded
	} else if e.Used {
		r.class = used
	}
	n := x.nodes.Add(key, int(r.class))
	n.Value = r
	x.sizes[r.class] += e.Size
	x.expiry.note(x.nodes.BlockOf(n), r.due())
	return n
}

// Shrink evicts until the entries take at most size.
func (x *Index[K]) Shrink(size int64) {
	for x.Size() > size {
		x.drop(x.nodes.Oldest(x.victimClass()))
	}
}

// victimClass returns the class to evict from. It keeps a fifth of the capacity for new objects, which would
// otherwise be evicted before they could be used. The hoard may have half.
func (x *Index[K]) victimClass() (class int) {
	switch {
	case x.sizes[stale] > 0:
		return stale
	case x.sizes[hoarded] > x.capacity/2 || x.sizes[hoarded] == x.Size():
		return hoarded
	case x.sizes[unused] > 0 && x.sizes[used]+x.sizes[hoarded] <= x.capacity/5*4 || x.sizes[used] == 0:
		return unused
	default:
		return used
	}
}

// Use notes a hit on the version that was received at that time, and reports
// whether it may be served.
func (x *Index[K]) Use(key K, received httpcache.Timestamp) (firstUse, ok bool) {
	n := x.nodes.Find(key)
	if n == nil || n.Value.parseMeta().Received != received {
		return false, false
	}
	firstUse, n.Value.used = !n.Value.used, true
	if class := n.Value.class; class == unused || class == used {
		x.move(n, used)
	}
	return firstUse, true
}

// Hoard puts the entry for key into the hoard or takes it out, and reports whether that is a change.
func (x *Index[K]) Hoard(key K, in bool) bool {
	e, ok := x.Get(key)
	if !ok || e.Is(httpcache.Once) || e.Is(httpcache.Hoarded) == in {
		return false
	}
	e.Flags ^= httpcache.Hoarded
	x.Remove(key)
	x.add(key, e)
	return true
}

// Remove takes out the entry for key, and reports whether there was one.
func (x *Index[K]) Remove(key K) bool {
	n := x.nodes.Find(key)
	if n != nil {
		x.sizes[n.Value.class] -= int64(n.Value.size)
		x.nodes.Remove(n)
	}
	return n != nil
}

func (x *Index[K]) drop(n *node[K]) {
	key := n.Key
	x.Remove(key)
	x.dropped(key)
}

func (x *Index[K]) move(n *node[K], class uint8) {
	x.sizes[n.Value.class] -= int64(n.Value.size)
	x.sizes[class] += int64(n.Value.size)
	n.Value.class = class
	x.nodes.Move(n, int(class))
}
