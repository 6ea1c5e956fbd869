package campus

import (
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/keep/index"
)

// store keeps whole objects in memory.
type store struct {
	index.Memory
	objects map[weburl.URL]*httpcache.Object
}

func (s store) Get(key weburl.URL, meta httpcache.Meta) (*httpcache.Object, error) {
	if entry, ok := s.Peek(key); !ok || entry.Received != meta.Received {
		return nil, index.ErrAbsent
	}
	return s.objects[key], nil
}

func (s store) Put(o *httpcache.Object, outdated func() bool) error {
	if !outdated() {
		s.objects[o.URL] = o
		s.Add(o, int64(len(o.Body)))
	}
	return nil
}
