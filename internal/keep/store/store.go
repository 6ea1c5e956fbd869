// Package store keeps responses in Pebble, with an index in memory.
//
// The index is authoritative: an object is served only if the index names its version. Its lock is never held
// during I/O. Removals reach the disk a moment later, so a crash can bring back a whole object, but never
// part of one.
package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"golang.org/x/sync/semaphore"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/keep/database"
	"github.com/catalyst/catalyst/internal/keep/index"
)

// Config sets up a store or a history.
type Config struct {
	Dir  string
	Size int64 // Size bounds the bytes of all objects together.
	Log  *slog.Logger
	FS   vfs.FS
	// HoldsHistory says that the store's files have the only copy of the click history, so none may be deleted before DropHistory.
	HoldsHistory bool

	clock func() time.Time // The janitor uses this clock. Nil means the real one.
}

func (c Config) now() time.Time {
	if c.clock == nil {
		return time.Now()
	}
	return c.clock()
}

// Store is the object cache on disk. It is safe for concurrent use.
type Store struct {
	cfg    Config
	folder *folder
	files  atomic.Pointer[files]

	mu          sync.RWMutex
	index       *index.Index[id]
	dirty       map[id]bool // dirty holds the entries that differ from what is on disk.
	flushing    map[id]bool // flush has taken these from dirty, and not yet synced them.
	invalidated bool        // One of those must not come back after a crash.
	// admitted is the bytes ever put in the index. Those that it no longer holds are garbage.
	admitted int64

	saving, oneFlush sync.Mutex
	compacting       *semaphore.Weighted
	erasing          atomic.Bool // No file may keep a removed body.
	low              atomic.Bool // The disk has less free space than its reserve.
	oldHistory       atomic.Bool // The files hold click history records.
	holdsHistory     atomic.Bool // See Config.HoldsHistory.
	stop             context.CancelFunc
	workers          sync.WaitGroup
}

// files are the databases that hold the objects.
type files struct {
	current *database.DB
	damaged *database.DB // damaged is nil unless repair is copying objects out of it.
}

func (s *Store) current() *database.DB { return s.files.Load().current }

// Stats describes the store.
type Stats struct {
	Objects  int    `json:"objects"`
	Bytes    int64  `json:"bytes"`
	Capacity int64  `json:"capacity"`
	Trouble  string `json:"trouble"` // Trouble says why nothing is being stored, or is empty.
}

// Stats returns the state of the store.
func (s *Store) Stats() Stats {
	s.mu.RLock()
	stats := Stats{Objects: s.index.Len(), Bytes: s.index.Size(), Capacity: s.cfg.Size}
	s.mu.RUnlock()
	if err := s.WriteError(); err != nil {
		stats.Trouble = err.Error()
	}
	return stats
}

// WriteError returns why nothing can be stored just now, or nil.
func (s *Store) WriteError() error {
	err := s.current().Trouble()
	// ErrNotFound means that there was no room to create a database.
	if s.low.Load() || errors.Is(err, database.ErrNotFound) {
		return database.ErrFull
	}
	return err
}

// Has reports whether url, in the form of weburl.Key, could be served. It allocates nothing.
func (s *Store) Has(url []byte, offline bool) bool {
	e, ok := s.entry(idOf(url))
	return ok && e.Servable(time.Now(), offline) && s.Readable()
}

// Readable reports whether the disk would answer a Get.
func (s *Store) Readable() bool { return s.current().Readable() }

// Peek returns the index entry for u, fresh or not.
func (s *Store) Peek(u weburl.URL) (index.Entry, bool) { return s.entry(idOf([]byte(u))) }

func (s *Store) entry(i id) (index.Entry, bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.index.Get(i)
}

// Get reads the version of u that meta describes.
func (s *Store) Get(u weburl.URL, meta httpcache.Meta) (*httpcache.Object, error) {
	i, from := idOf([]byte(u)), s.files.Load()
	value, err := from.current.Get(i.key(objectSpace))
	if errors.Is(err, database.ErrNotFound) && from.damaged != nil {
		if value, err = from.damaged.Get(i.key(objectSpace)); err != nil {
			return nil, index.ErrAbsent // repair will drop it.
		}
	}
	if err != nil && !errors.Is(err, database.ErrNotFound) {
		// A writable database is left to repair, which finds out what is damaged.
		if errors.Is(err, database.ErrDamaged) && from.current.ReadOnly() {
			s.drop(i, meta.Received)
		}
		return nil, fmt.Errorf("read from the store: %w", err)
	}
	o, err := decodeObject(value)
	if err != nil || o.URL != u || o.Received != meta.Received {
		s.drop(i, meta.Received)
		return nil, index.ErrAbsent
	}
	o.Meta = meta
	return o, nil
}

// drop forgets one version of an object, which cannot be read.
func (s *Store) drop(i id, received httpcache.Timestamp) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e, held := s.index.Get(i); held && e.Received == received {
		s.index.Remove(i)
		s.dirty[i] = true
	}
}

// Put stores o in place of any other version, unless outdated reports that o has been invalidated meanwhile.
// Outdated may be nil. Whoever makes it true must call Remove afterwards.
func (s *Store) Put(o *httpcache.Object, outdated func() bool) error {
	if err := s.WriteError(); err != nil {
		return err
	}
	i, value := idOf([]byte(o.URL)), encodeObject(o)
	entry := index.Entry{Meta: o.Meta, Size: int64(len(value)), Site: siteHash(o.URL.Site())}
	if entry.Size > s.cfg.Size {
		return index.ErrTooBig
	}
	if outdated == nil {
		outdated = func() bool { return false }
	}
	return s.current().Write(func(batch *pebble.Batch) error {
		if outdated() {
			return nil
		}
		return errors.Join(batch.Set(i.key(entrySpace), encodeEntry(entry), nil), batch.Set(i.key(objectSpace), value, nil))
	}, func(late bool) {
		s.mu.Lock()
		defer s.mu.Unlock()
		// After a late write the caller has given up, so outdated no longer sees invalidations. But an
		// invalidation would have removed the older version, so o is kept if that version is still indexed.
		if _, replaces := s.index.Get(i); late && !replaces || outdated() {
			s.index.Remove(i)
			s.dirty[i], s.invalidated = true, true
			return
		}
		s.index.Put(i, entry, time.Now())
		s.admitted += entry.Size
	})
}

// Use claims a hit on u, as index.Use does.
func (s *Store) Use(u weburl.URL, received httpcache.Timestamp) (firstUse, ok bool) {
	i := idOf([]byte(u))
	s.mu.Lock()
	defer s.mu.Unlock()
	firstUse, ok = s.index.Use(i, received)
	if firstUse {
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
		// It may have been evicted, and still be on the disk.
		s.invalidated = s.invalidated || s.dirty[i] || s.flushing[i]
		return 0
	}
	s.dirty[i], s.invalidated = true, true
	return 1
}
