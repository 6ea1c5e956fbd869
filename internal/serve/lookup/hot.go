package lookup

import (
	"sync"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/keep/index"
)

const (
	hotBytes = 32 << 20
	// A full table takes only one in so many objects. Popular ones soon get in, and a run of others cannot push them out.
	admitEvery = 32
)

// hotObjects keeps in memory the objects that are asked for again. The index says
// which version may be served, so nothing here ever needs removing.
type hotObjects struct {
	mu      sync.Mutex
	objects *container.LRU[weburl.URL, *httpcache.Object]
	offers  uint
}

// read returns an object from memory or from the store. Other requests may be reading it too.
func (c *Cache) read(key weburl.URL, entry index.Entry) (*httpcache.Object, error) {
	c.hot.mu.Lock()
	o, ok := c.hot.objects.Get(key)
	c.hot.mu.Unlock()
	if ok && o.Meta == entry.Meta {
		return o, nil
	}
	o, err := c.store.Get(key, entry.Meta)
	if err == nil && entry.Used && entry.Size < hotBytes/8 {
		c.hot.offer(o, int(entry.Size))
	}
	return o, err
}

func (h *hotObjects) offer(o *httpcache.Object, size int) {
	const overhead = 1500 // overhead covers the header's map and the table's entry.
	h.mu.Lock()
	defer h.mu.Unlock()
	h.offers++
	if _, replaces := h.objects.Peek(o.URL); replaces || h.objects.Cost()+size+overhead <= hotBytes || h.offers%admitEvery == 0 {
		h.objects.PutCost(o.URL, o, size+overhead)
	}
}
