// Package store keeps responses in Pebble, with an index in memory.
//
// The index is the truth: an object is served only if the index names its
// version. Its lock is never held over I/O. Removals reach the disk a moment
// later, so a crash can bring back an object, whole, but never part of one.
package store

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/catalyst/catalyst/internal/httpcache"
	"github.com/catalyst/catalyst/internal/index"
	"github.com/catalyst/catalyst/internal/weburl"
)

// Errors of Get and Put.
var (
	ErrAbsent  = errors.New("not stored")
	ErrStalled = errors.New("the disk does not answer")
	ErrFull    = errors.New("the disk is nearly full")
	ErrTooBig  = errors.New("object is larger than the store")
)

// Config sets up a store.
type Config struct {
	Dir  string
	Size int64 // of all objects, in bytes
	Log  *slog.Logger
	FS   vfs.FS
}

// Store is safe for concurrent use.
type Store struct {
	cfg Config
	db  *pebble.DB

	mu       sync.RWMutex
	index    *index.Index[id]
	dirty    map[id]bool // where the disk lags the index
	admitted int64       // bytes that the index has taken in; what it does not hold of them is garbage

	writing  sync.Mutex // keeps a write and its change to the index together
	unsynced atomic.Bool

	reads, writes watch
	full          atomic.Bool
	opened        atomic.Bool
	failed        chan error
	closing       chan struct{}
	janitor       sync.WaitGroup
}

// Stats describes the store.
type Stats struct {
	Objects  int    `json:"objects"`
	Bytes    int64  `json:"bytes"`
	Capacity int64  `json:"capacity"`
	Trouble  string `json:"trouble"` // why nothing is being stored, if so
}

// Stats returns the state of the store.
func (s *Store) Stats() Stats {
	s.mu.RLock()
	stats := Stats{Objects: s.index.Len(), Bytes: s.index.Size(), Capacity: s.cfg.Size}
	s.mu.RUnlock()
	if err := s.Trouble(); err != nil {
		stats.Trouble = err.Error()
	}
	return stats
}

// Trouble returns why nothing can be stored just now, or nil.
func (s *Store) Trouble() error {
	switch {
	case s.full.Load():
		return ErrFull
	case s.reads.stalled() || s.writes.stalled():
		return ErrStalled
	default:
		return nil
	}
}

// Failed delivers the error after which the store cannot go on.
func (s *Store) Failed() <-chan error { return s.failed }

// Has reports whether url, spelled as a key, could be served. It allocates nothing.
func (s *Store) Has(url []byte, offline bool) bool {
	e, ok := s.entry(idOf(url))
	return ok && e.Servable(time.Now(), offline) && !s.ReadsStalled()
}

// ReadsStalled reports whether a Get would fail for a disk that does not answer.
func (s *Store) ReadsStalled() bool { return s.reads.stalled() }

// Peek returns what memory knows of u, fresh or not.
func (s *Store) Peek(u weburl.URL) (index.Entry, bool) { return s.entry(idOf([]byte(u))) }

func (s *Store) entry(i id) (index.Entry, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.index.Get(i)
}

// Get reads the version of u that meta describes.
func (s *Store) Get(u weburl.URL, meta httpcache.Meta) (*httpcache.Object, error) {
	var o *httpcache.Object
	err := s.reads.run(func() error {
		value, closer, err := s.db.Get(idOf([]byte(u)).key(objectSpace))
		if err != nil {
			return err
		}
		defer closer.Close()
		if o, err = decodeObject(value); err != nil {
			s.fail(err)
		}
		return err
	})
	switch {
	case errors.Is(err, pebble.ErrNotFound) || err == nil && (o.URL != u || o.Received != meta.Received):
		return nil, ErrAbsent
	case err != nil:
		return nil, fmt.Errorf("read from the store: %w", err)
	}
	o.Meta = meta
	return o, nil
}

// Put stores o in place of any other version.
func (s *Store) Put(o *httpcache.Object) error {
	if err := s.Trouble(); err != nil {
		return err
	}
	i, value := idOf([]byte(o.URL)), encodeObject(o)
	entry := index.Entry{Meta: o.Meta, Size: int64(len(value)), Site: siteHash(o.URL.Site())}
	if entry.Size > s.cfg.Size {
		return ErrTooBig
	}
	deadline := time.Now().Add(writePatience)
	return s.writes.run(func() error {
		batch := s.db.NewBatchWithSize(len(value) + 256)
		defer batch.Close()
		s.writing.Lock()
		defer s.writing.Unlock()
		err := errors.Join(batch.Set(i.key(entrySpace), encodeEntry(entry), nil), batch.Set(i.key(objectSpace), value, nil))
		if err == nil {
			err = batch.Commit(pebble.NoSync)
		}
		if err != nil {
			return fmt.Errorf("write to the store: %w", err)
		}
		s.unsynced.Store(true)
		s.mu.Lock()
		defer s.mu.Unlock()
		if now := time.Now(); now.Before(deadline) {
			s.index.Put(i, entry, now)
			s.admitted += entry.Size
			return nil
		}
		// The caller has given up, and may since have had the URL invalidated.
		s.index.Remove(i)
		s.dirty[i] = true
		return ErrStalled
	})
}

// Use claims a hit on u, as index.Use does.
func (s *Store) Use(u weburl.URL, received httpcache.Stamp) (firstUse, ok bool) {
	i := idOf([]byte(u))
	s.mu.Lock()
	defer s.mu.Unlock()
	if firstUse, ok = s.index.Use(i, received); firstUse {
		s.dirty[i] = true
	}
	return firstUse, ok
}

// Hoard puts u into the hoard, or takes it out.
func (s *Store) Hoard(u weburl.URL, in bool) {
	i := idOf([]byte(u))
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.index.Hoard(i, in) {
		s.dirty[i] = true
	}
}

// Remove forgets u, without waiting for the disk.
func (s *Store) Remove(u weburl.URL) { s.remove(idOf([]byte(u))) }

// remove returns the number of objects that it removed: one, or none.
func (s *Store) remove(i id) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.index.Remove(i) {
		return 0
	}
	s.dirty[i] = true
	return 1
}
