package store

import (
	"errors"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

const tick = 200 * time.Millisecond

func (s *Store) tidy() {
	var trouble error
	for s.pause() {
		s.mu.Lock()
		s.index.Expire(time.Now())
		s.mu.Unlock()
		s.full.Store(!s.hasRoom())
		if !s.full.Load() {
			if err := s.writes.run(s.flush); err != nil && !errors.Is(err, ErrStalled) {
				s.fail(err)
			}
		}
		if now := s.Trouble(); now != nil && trouble == nil {
			s.cfg.Log.Warn("prefetching stops until the disk recovers", "cause", now, "dir", s.cfg.Dir)
		} else if now == nil && trouble != nil {
			s.cfg.Log.Info("the disk has recovered")
		}
		trouble = s.Trouble()
	}
}

// pause waits a tick, and reports whether the store is still open.
func (s *Store) pause() bool {
	select {
	case <-s.closing:
		return false
	case <-time.After(tick):
		return true
	}
}

// hasRoom keeps a reserve for compaction, since Pebble does not survive a failed write.
func (s *Store) hasRoom() bool {
	const reserve = 512 << 20
	usage, err := s.cfg.FS.GetDiskUsage(s.cfg.Dir)
	return err != nil || usage.AvailBytes > min(usage.TotalBytes/8, reserve)
}

// awaitRoom holds back a write that met a full disk after all.
func (s *Store) awaitRoom() {
	for s.opened.Load() && s.pause() && !s.hasRoom() {
		s.full.Store(true)
	}
}

// flush brings the disk level with the index.
func (s *Store) flush() error {
	if err := s.writeDirty(); err != nil || !s.unsynced.Swap(false) {
		return err
	}
	return s.db.LogData(nil, pebble.Sync)
}

func (s *Store) writeDirty() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	dirty := s.dirty
	s.dirty = map[id]bool{}
	s.mu.Unlock()
	if len(dirty) == 0 {
		return nil
	}
	batch := s.db.NewBatch()
	defer batch.Close()
	var err error
	for i := range dirty {
		if e, held := s.entry(i); held {
			err = errors.Join(err, batch.Set(i.key(entrySpace), encodeEntry(e), nil))
		} else {
			err = errors.Join(err, batch.Delete(i.key(entrySpace), nil), batch.Delete(i.key(objectSpace), nil))
		}
	}
	s.unsynced.Store(true)
	return errors.Join(err, batch.Commit(pebble.NoSync))
}
