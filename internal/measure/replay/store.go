package replay

import (
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/keep/index"
	"github.com/catalyst/catalyst/parser"
)

// memoryStore stands in for the store. It keeps only the real index, and rebuilds each header from web.
type memoryStore struct {
	index.Memory
	web *web
	// incomingSize is the body size to record for the next Put, whose object lacks the real body.
	incomingSize int64
	// lastUsed is the index entry of the latest hit, as it was before the hit.
	lastUsed index.Entry
}

// storedSize is the room that an object takes with its header.
func storedSize(body int64) int64 { return body + 500 }

func (s *memoryStore) Put(o *httpcache.Object, outdated func() bool) error {
	if !outdated() {
		s.Add(o, storedSize(s.incomingSize))
	}
	return nil
}

func (s *memoryStore) Get(key weburl.URL, meta httpcache.Meta) (*httpcache.Object, error) {
	if entry, ok := s.Peek(key); !ok || entry.Received != meta.Received {
		return nil, index.ErrAbsent
	}
	u, _, _ := strings.Cut(string(key), "#")
	kind := parser.Image
	if meta.Is(httpcache.Page) {
		kind = pagelinks.Page
	}
	resp := s.web.get(weburl.URL(u), kind, headerOnly).response(time.UnixMicro(int64(meta.Received)))
	return &httpcache.Object{URL: key, Meta: meta, Response: resp}, nil
}

func (s *memoryStore) Use(key weburl.URL, received httpcache.Timestamp) (firstUse, ok bool) {
	s.lastUsed, _ = s.Peek(key)
	return s.Memory.Use(key, received)
}
