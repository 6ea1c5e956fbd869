package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"golang.org/x/sync/semaphore"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/keep/database"
	"github.com/catalyst/catalyst/internal/keep/index"
)

// Open opens or creates the store, and rebuilds its index. Damage does not stop it, nor does a full disk.
func Open(ctx context.Context, cfg Config) (*Store, error) {
	folder, err := openFolder(cfg.Dir)
	if err != nil {
		return nil, Explain(cfg.Dir, err)
	}
	s := &Store{cfg: cfg, folder: folder, dirty: map[id]bool{}, compacting: semaphore.NewWeighted(1)}
	s.index = index.New(cfg.Size, func(i id) { s.dirty[i] = true })
	s.holdsHistory.Store(cfg.HoldsHistory)
	j := &janitor{Store: s}
	if err := j.openFiles(ctx); err != nil {
		return nil, Explain(cfg.Dir, errors.Join(err, folder.lock.Close()))
	}
	s.load()
	s.low.Store(s.room() < 1)
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.workers.Go(func() { j.run(ctx) })
	s.workers.Go(func() { s.reclaim(ctx) })
	return s, nil
}

func (j *janitor) openFiles(ctx context.Context) error {
	if err := j.folder.undoSetAside(); err != nil {
		return err
	}
	var db *database.DB
	if j.folder.unsaved {
		db = j.openDB(ctx, j.cfg.Dir, true)
	} else {
		db = j.openCurrent(ctx)
	}
	j.files.Store(&files{current: db})
	switch err := db.Err(); {
	case !recoverable(err):
		return errors.Join(err, db.Close())
	case j.folder.unsaved:
		j.cfg.Log.Warn("the store starts empty, since it could not save its last removals", "dir", j.cfg.Dir)
	case errors.Is(err, database.ErrDamaged):
		j.cfg.Log.Warn("the store is damaged, and starts empty", "cause", err, "dir", j.cfg.Dir)
		j.damageLogged = db
	case j.folder.has(damagedDir):
		j.files.Store(&files{current: db, damaged: j.openDB(ctx, j.folder.in(damagedDir), true)})
		return nil
	default:
		return nil
	}
	if err := db.Close(); errors.Is(err, database.ErrStalled) {
		return err
	}
	j.startEmpty(ctx)
	return nil
}

// recoverable reports whether the result of opening a database needs no help from the admin.
func recoverable(err error) bool {
	return err == nil || errors.Is(err, database.ErrFull) || errors.Is(err, database.ErrDamaged) || errors.Is(err, database.ErrNotFound)
}

// openCurrent opens the folder for writing. If there is no room for that, it opens it read-only, to serve hits.
func (s *Store) openCurrent(ctx context.Context) *database.DB {
	if database.Writable(s.cfg.FS, s.cfg.Dir) {
		db := s.openDB(ctx, s.cfg.Dir, false)
		if !errors.Is(db.Err(), database.ErrFull) || db.Close() != nil {
			return db
		}
	}
	return s.openDB(ctx, s.cfg.Dir, true)
}

func (s *Store) openDB(ctx context.Context, dir string, readOnly bool) *database.DB {
	return database.Open(ctx, database.Config{Dir: dir, FS: s.cfg.FS, Log: s.cfg.Log, ReadOnly: readOnly, Tune: s.tune})
}

// memTableSize grows with the store, since each flush of a memtable makes a file of bodies.
func memTableSize(storeSize int64) int64 {
	const least, ample, most, files = 1 << 20, 8 << 20, 64 << 20, 250
	return max(least, min(storeSize/64, ample), min(storeSize/files, most))
}

func (s *Store) tune(options *pebble.Options) {
	options.MemTableSize = uint64(memTableSize(s.cfg.Size))
	options.CacheSize = 2*int64(options.MemTableSize) + 12<<20 // The memtables count towards this.
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	// Pebble runs compactions that shape the tree before those that free space. At its default thresholds,
	// fast churn keeps one always due, which starves reclaim.
	options.L0CompactionThreshold, options.L0StopWritesThreshold = 24, 64
	// Bodies stay in the files that they were first written to, so compaction moves
	// only keys, and evicting the oldest empties whole files.
	options.Experimental.EnableColumnarBlocks = func() bool { return true }
	// Once a table refers to more files than this, a compaction rewrites them all, and writes stall meanwhile.
	blobFiles := int(max(1000, 4*s.cfg.Size/memTableSize(s.cfg.Size)))
	options.Experimental.ValueSeparationPolicy = func() pebble.ValueSeparationPolicy {
		policy := pebble.ValueSeparationPolicy{
			Enabled: true, MinimumSize: 256, MaxBlobReferenceDepth: blobFiles, RewriteMinimumAge: time.Second, TargetGarbageRatio: 0.08,
		}
		if s.erasing.Load() {
			policy.TargetGarbageRatio = 0
		}
		return policy
	}
}

// Explain adds the remedy to an error that prevents start-up.
func Explain(dir string, err error) error {
	cause, _, _ := strings.Cut(err.Error(), "\n")
	switch _, newer := errors.AsType[newerFormatError](err); {
	case errors.Is(err, context.Canceled):
		return err
	case newer:
		return fmt.Errorf("cannot use the store in %s (%s): upgrade catalyst, or give another --data-dir", dir, cause)
	case errors.Is(err, database.ErrLocked):
		return fmt.Errorf("the store in %s is locked by another catalyst: stop that one, or give another --data-dir", dir)
	case database.NoRoom(err):
		return fmt.Errorf("the disk that holds %s is full: free some space, or give another --data-dir", dir)
	default:
		return fmt.Errorf("cannot use the store (%s): run as its owner, or give another --data-dir", cause)
	}
}

// load fills the index from each object's entry record. If it meets damage, the janitor repairs that later.
func (s *Store) load() {
	db := s.current()
	s.index.Load(func(add func(id, index.Entry) bool) {
		_ = db.Scan([]byte{entrySpace}, []byte{entrySpace + 1}, func(key, value []byte) {
			if len(key) != 1+len(id{}) {
				return
			}
			// A serve-once copy is dropped: its clients are forgotten at a restart, and it may have been served.
			if e, err := decodeEntry(value); err != nil || e.Is(httpcache.Once) {
				s.dirty[id(key[1:])] = true
			} else {
				add(id(key[1:]), e)
			}
		})
	}, time.Now())
	s.admitted = s.index.Size()
	_, err := db.Get(historyKey(0))
	s.oldHistory.Store(err == nil)
}

// Close writes what is pending. It gives up on a disk that does not answer.
func (s *Store) Close() error {
	const timeout = 10 * time.Second
	s.stop()
	closed := make(chan error, 1)
	go func() {
		s.workers.Wait()
		closed <- errors.Join(s.save(), s.current().Close(), s.folder.lock.Close())
	}()
	err := database.ErrStalled
	select {
	case err = <-closed:
	case <-time.After(timeout):
	}
	if err != nil {
		return fmt.Errorf("close the store: %w", err)
	}
	return nil
}
