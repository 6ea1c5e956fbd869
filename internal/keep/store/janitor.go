package store

import (
	"context"
	"errors"
	"time"

	"github.com/catalyst/catalyst/internal/keep/database"
)

const (
	tick       = 200 * time.Millisecond
	evictEvery = 10 * time.Second
	// giveUpAfter is how long the store keeps its space on a disk that takes no writes at all.
	giveUpAfter = 30 * time.Second
	reopenEvery = 2 * time.Second
)

// janitor is the flush loop. It saves removals, frees space and replaces a database that has ended. Nothing
// else changes Store.files.
type janitor struct {
	*Store
	lastErr           error // lastErr is the write error at the last report.
	evicted, reopened time.Time
	writable          time.Time     // The disk last had room for a write at this time.
	rebuilt           time.Time     // The last repair began at this time.
	rebuildAfter      time.Duration // rebuildAfter is the least time between repairs.
	damageLogged      *database.DB
	emptying          bool // The index has been emptied, but the folder has not.
}

func (j *janitor) run(ctx context.Context) {
	if j.files.Load().damaged != nil { // The last run ended in the middle of a repair.
		j.rescueAll(ctx)
	}
	for j.writable = j.cfg.now(); pause(ctx); j.report() {
		now := j.cfg.now()
		j.mu.Lock()
		j.index.Expire(time.Now())
		j.mu.Unlock()
		j.low.Store(j.room() < 1)
		_ = j.save() // WriteError reports a failure, and the next tick tries again.

		switch db := j.current(); {
		case errors.Is(db.Err(), database.ErrDamaged) && !j.emptying:
			j.repair(ctx, db, now)
		case db.Err() != nil || db.ReadOnly():
			j.reopen(ctx, now)
		case !errors.Is(db.Trouble(), database.ErrFull):
			j.writable = now
			j.evictForSpace(now)
		}
		if now.Sub(j.writable) > giveUpAfter && errors.Is(j.current().Trouble(), database.ErrFull) {
			j.giveUp(ctx, now)
		}
	}
}

// pause waits a tick, and reports whether the store is still open.
func pause(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(tick):
		return true
	}
}

func (j *janitor) report() {
	err := j.WriteError()
	switch {
	case errors.Is(err, database.ErrDamaged): // repair logs this itself.
		return
	case err != nil && j.lastErr == nil:
		j.cfg.Log.Warn("prefetching stops until the disk recovers", "cause", err, "dir", j.cfg.Dir)
	case err == nil && j.lastErr != nil:
		j.cfg.Log.Info("the disk has recovered")
	}
	j.lastErr = err
}

// evictForSpace evicts a tenth of the store while the disk is nearly full, since the store may have filled it.
func (j *janitor) evictForSpace(now time.Time) {
	if j.low.Load() && now.Sub(j.evicted) > evictEvery {
		j.evicted = now
		j.mu.Lock()
		defer j.mu.Unlock()
		j.index.Shrink(j.index.Size() / 10 * 9)
	}
}

// giveUp deletes the store's files, which is the only way to free space without needing any.
func (j *janitor) giveUp(ctx context.Context, now time.Time) {
	j.writable = now
	if j.admittedBytes() == 0 || j.holdsHistory.Load() || j.current().Close() != nil {
		return
	}
	j.cfg.Log.Warn("the store is emptied, since its disk has had no room for half a minute", "dir", j.cfg.Dir)
	j.startEmpty(ctx)
}

// startEmpty replaces a closed database with an empty one.
func (j *janitor) startEmpty(ctx context.Context) {
	j.mu.Lock()
	j.index.Shrink(0)
	j.dirty, j.invalidated, j.admitted = map[id]bool{}, false, 0
	j.mu.Unlock()
	j.emptying = j.folder.mark(true) != nil || j.holdsHistory.Load() || j.folder.empty() != nil
	if !j.emptying {
		j.files.Store(&files{current: j.openCurrent(ctx)})
	}
}

// reopen tries to open the database for writing. The index is kept, and the next flush brings the files up to date.
func (j *janitor) reopen(ctx context.Context, now time.Time) {
	if now.Sub(j.reopened) <= reopenEvery {
		return
	}
	j.reopened = now
	switch {
	case j.emptying:
		j.startEmpty(ctx)
	case database.Writable(j.cfg.FS, j.cfg.Dir) && j.current().Close() == nil:
		j.files.Store(&files{current: j.openCurrent(ctx)})
	}
}

// reclaim compacts whenever a share of the store has been removed, or after any removal while space is short.
// Left alone, Pebble lets its files grow to twice the store's capacity.
func (s *Store) reclaim(ctx context.Context) {
	for reclaimed := int64(0); pause(ctx); {
		s.mu.RLock()
		garbage := s.admitted - s.index.Size()
		s.mu.RUnlock()
		enough := max(s.cfg.Size/20, 4<<20)
		if s.low.Load() {
			enough = 0
		}
		reclaimed = min(reclaimed, garbage)
		if garbage-reclaimed > enough && s.compacting.TryAcquire(1) {
			if s.compact(ctx) == nil {
				reclaimed = garbage
			}
			s.compacting.Release(1)
		}
	}
}

func (s *Store) compact(ctx context.Context) error {
	if err := s.flush(); err != nil {
		return err
	}
	return s.current().Compact(ctx, []byte{entrySpace}, []byte{objectSpace + 1})
}

func (s *Store) admittedBytes() int64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.admitted
}

func (s *Store) room() float64 { return database.Room(s.cfg.FS, s.cfg.Dir) }
