package store

import (
	"context"
	"errors"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/keep/database"
	"github.com/catalyst/catalyst/internal/keep/index"
)

// repair replaces a damaged database with a new one, and copies over the intact objects, which are served
// meanwhile. If it only deleted the bad ones, Pebble would still meet them in a compaction.
func (j *janitor) repair(ctx context.Context, damaged *database.DB, now time.Time) {
	if j.damageLogged != damaged {
		j.damageLogged = damaged
		j.cfg.Log.Warn("the store is damaged: what cannot be read is dropped, and the rest is kept", "cause", damaged.Err(), "dir", j.cfg.Dir)
	}
	// A damaged Pebble never frees its memory, so a disk that keeps failing gets fewer and fewer tries.
	if now.Sub(j.rebuilt) < j.rebuildAfter || j.folder.mark(true) != nil || j.holdsHistory.Load() || damaged.Close() != nil {
		return
	}
	j.rebuilt, j.rebuildAfter = now, max(4*j.rebuildAfter, time.Second)
	j.oldHistory.Store(false)
	if j.folder.setAside() != nil {
		j.startEmpty(ctx)
		return
	}
	source, current := j.openDB(ctx, j.folder.damagedPath(), true), j.openCurrent(ctx)
	j.files.Store(&files{current: current, damaged: source})
	j.eachPart(func(ids []id) {
		for _, i := range ids {
			if ctx.Err() != nil || j.low.Load() || !j.rescue(i, source, current) {
				j.dropUnless(i, current)
			}
		}
		j.low.Store(j.room() < 1)
		_ = j.save()
	})
	j.files.Store(&files{current: current})
	_ = source.Close()
	_ = j.folder.dropDamaged() // If this fails, the next start removes them.
}

// rescue copies an object, and reports whether it could.
func (s *Store) rescue(i id, from, to *database.DB) bool {
	value, err := from.Get(i.key(objectSpace))
	if err != nil {
		return false
	}
	meta, err := httpcache.ParseMeta(value)
	return err == nil && to.Write(func(batch *pebble.Batch) error {
		e, held := s.entry(i)
		if !held || e.Received != meta.Received {
			return index.ErrAbsent
		}
		return errors.Join(batch.Set(i.key(entrySpace), encodeEntry(e), nil), batch.Set(i.key(objectSpace), value, nil))
	}, nil) == nil
}

// dropUnless removes an object that could not be rescued, unless it has been fetched again since.
func (s *Store) dropUnless(i id, current *database.DB) {
	if e, held := s.entry(i); held {
		if _, err := current.Get(i.key(objectSpace)); err != nil {
			s.drop(i, e.Received)
		}
	}
}
