package store

import (
	"errors"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/catalyst/catalyst/internal/keep/database"
)

// save makes sure that no crash brings back an object that was invalidated. If the
// removals cannot be written, it marks the folder, and the next start drops everything.
func (s *Store) save() error {
	s.saving.Lock()
	defer s.saving.Unlock()
	s.mu.Lock()
	invalidated := s.invalidated
	s.invalidated = false
	s.mu.Unlock()

	err := s.flush()
	switch {
	case err == nil:
		return s.folder.mark(false)
	case !invalidated:
		return nil
	}
	s.mu.Lock()
	s.invalidated = true
	s.mu.Unlock()
	if errors.Is(err, database.ErrStalled) && !errors.Is(s.current().Trouble(), database.ErrFull) {
		return err // Marking the folder would stall too.
	}
	return s.folder.mark(true)
}

// flush writes the index's changes to the disk. What it fails to sync, the next flush writes again.
func (s *Store) flush() error {
	s.oneFlush.Lock()
	defer s.oneFlush.Unlock()
	db := s.current()
	if err := db.Trouble(); err != nil {
		return err
	}
	s.mu.Lock()
	if len(s.flushing) == 0 {
		s.flushing = s.dirty
	} else {
		maps.Copy(s.flushing, s.dirty)
	}
	s.dirty = map[id]bool{}
	s.mu.Unlock()

	if ids := slices.Collect(maps.Keys(s.flushing)); len(ids) > 0 {
		if err := db.Write(func(batch *pebble.Batch) error { return s.writeEntries(batch, ids) }, nil); err != nil {
			return err
		}
	}
	if err := db.Sync(); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.flushing = nil
	return nil
}

func (s *Store) writeEntries(batch *pebble.Batch, ids []id) (err error) {
	for _, i := range ids {
		if e, held := s.entry(i); held {
			err = errors.Join(err, batch.Set(i.key(entrySpace), encodeEntry(e), nil))
		} else {
			err = errors.Join(err, batch.Delete(i.key(entrySpace), nil), batch.Delete(i.key(objectSpace), nil))
		}
	}
	return err
}
