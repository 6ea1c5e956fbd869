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
	if now.Sub(j.rebuilt) < j.rebuildAfter || j.holdsHistory.Load() || damaged.Close() != nil {
		return
	}
	j.rebuilt, j.rebuildAfter = now, max(4*j.rebuildAfter, time.Second)
	j.oldHistory.Store(false)
	if j.folder.setAside() != nil {
		j.startEmpty(ctx)
		return
	}
	// The new database lists the objects before it holds them. Removals can then be saved as ever, and a restart can go on.
	current := j.openCurrent(ctx)
	var err error
	j.eachPart(func(ids []id) {
		err = errors.Join(err, patiently(ctx, func() error {
			return current.Write(func(batch *pebble.Batch) error { return j.writeEntries(batch, ids) }, nil)
		}))
	})
	if err = errors.Join(err, patiently(ctx, current.Sync)); err != nil || j.folder.step(asideDir, damagedDir) != nil {
		if _ = current.Close(); ctx.Err() == nil {
			j.startEmpty(ctx)
		}
		return
	}
	j.files.Store(&files{current: current, damaged: j.openDB(ctx, j.folder.in(damagedDir), true)})
	j.rescueAll(ctx)
}

// rescueAll copies every intact object out of the damaged database, and then deletes that.
func (j *janitor) rescueAll(ctx context.Context) {
	f := j.files.Load()
	_ = j.save()
	j.eachPart(func(ids []id) {
		for _, i := range ids {
			if e, held := j.entry(i); held && ctx.Err() == nil {
				if err := patiently(ctx, func() error { return j.rescue(i, e, f) }); err != nil && ctx.Err() == nil {
					j.drop(i, e.Received)
				}
			}
		}
		j.low.Store(j.room() < 1)
		_ = j.save()
	})
	finished := ctx.Err() == nil
	j.files.Store(&files{current: f.current})
	if _ = f.damaged.Close(); finished {
		_ = j.folder.dropOld() // If this fails, the next start finds nothing left to copy.
	}
}

// patiently repeats an operation for as long as the disk is only slow, which shows no damage.
func patiently(ctx context.Context, op func() error) error {
	err := op()
	for errors.Is(err, database.ErrStalled) && pause(ctx) {
		err = op()
	}
	return err
}

// rescue returns nil once the new database has that version of an object.
func (s *Store) rescue(i id, e index.Entry, f *files) error {
	if _, err := f.current.Get(i.key(objectSpace)); !errors.Is(err, database.ErrNotFound) {
		return err // It has been copied before a restart, or fetched again.
	}
	if s.low.Load() {
		return database.ErrFull
	}
	value, err := f.damaged.Get(i.key(objectSpace))
	if err != nil {
		return err
	}
	meta, err := httpcache.ParseMeta(value)
	if err != nil {
		return err
	}
	return f.current.Write(func(batch *pebble.Batch) error {
		if now, held := s.entry(i); !held || now.Received != e.Received || meta.Received != e.Received {
			return index.ErrAbsent
		}
		return batch.Set(i.key(objectSpace), value, nil)
	}, nil)
}
