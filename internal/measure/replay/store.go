package replay

import (
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/keep/index"
)

// memoryStore stands in for the store. It has the real index, and no bodies.
type memoryStore struct {
	index    *index.Index[weburl.URL]
	now      func() time.Time
	lastUsed index.Entry
}

// storedSize is the room that an object takes with its header.
func storedSize(body int64) int64 { return body + 500 }

func (s *memoryStore) Peek(key weburl.URL) (index.Entry, bool) { return s.index.Get(key) }
func (s *memoryStore) Readable() bool                          { return true }
func (s *memoryStore) Remove(key weburl.URL)                   { s.index.Remove(key) }
func (s *memoryStore) Hoard(key weburl.URL, in bool)           { s.index.Hoard(key, in) }

func (s *memoryStore) Has(key []byte, offline bool) bool {
	entry, ok := s.index.Get(weburl.URL(key))
	return ok && entry.Servable(s.now(), offline)
}

func (s *memoryStore) Use(key weburl.URL, received httpcache.Timestamp) (firstUse, ok bool) {
	s.lastUsed, _ = s.index.Get(key)
	return s.index.Use(key, received)
}

func (s *memoryStore) Get(key weburl.URL, meta httpcache.Meta) (*httpcache.Object, error) {
	return &httpcache.Object{URL: key, Meta: meta, Response: httpcache.Response{Status: 200, Header: http.Header{}}}, nil
}

func (s *memoryStore) Put(*httpcache.Object, func() bool) error { return nil }
