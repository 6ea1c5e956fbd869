package answer

import (
	"sync"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/keep/index"
)

const hotBytes = 32 << 20

// hot keeps in memory the objects that are asked for again. The index says
// which version may be served, so nothing here ever needs removing.
type hot struct {
	mu      sync.Mutex
	objects *container.LRU[weburl.URL, *httpcache.Object]
}

// read returns an object that others may be reading too.
func (d *Desk) read(u weburl.URL, entry index.Entry) (*httpcache.Object, error) {
	d.hot.mu.Lock()
	o, ok := d.hot.objects.Get(u)
	d.hot.mu.Unlock()
	if ok && o.Meta == entry.Meta {
		return o, nil
	}
	o, err := d.store.Get(u, entry.Meta)
	if err == nil && entry.Used && entry.Size < hotBytes/8 {
		const overhead = 1500 // of the header's map and the table
		d.hot.mu.Lock()
		d.hot.objects.PutCost(o.URL, o, int(entry.Size)+overhead)
		d.hot.mu.Unlock()
	}
	return o, err
}
