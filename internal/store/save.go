package store

import (
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/catalyst/catalyst/internal/database"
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
		return err // the mark would stall too
	}
	return s.folder.mark(true)
}

// flush brings the disk level with the index.
func (s *Store) flush() error {
	db := s.current()
	s.mu.RLock()
	pending := len(s.dirty) > 0
	s.mu.RUnlock()
	if pending {
		if err := db.Write(s.takeDirty, nil); err != nil {
			return err
		}
	}
	return db.Sync()
}

func (s *Store) takeDirty(batch *pebble.Batch) (err error) {
	s.mu.Lock()
	dirty := s.dirty
	s.dirty = map[id]bool{}
	s.mu.Unlock()
	for i := range dirty {
		if e, held := s.entry(i); held {
			err = errors.Join(err, batch.Set(i.key(entrySpace), encodeEntry(e), nil))
		} else {
			err = errors.Join(err, batch.Delete(i.key(entrySpace), nil), batch.Delete(i.key(objectSpace), nil))
		}
	}
	return err
}
