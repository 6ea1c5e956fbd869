package store

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/catalyst/catalyst/internal/keep/database"
)

// historySpace starts the key of each record of the click history. Record zero holds their version.
const historySpace = 'h'

func historyKey(n uint64) []byte { return binary.BigEndian.AppendUint64([]byte{historySpace}, n) }

// History keeps the click history in a database of its own, so that the store's files can be deleted at any
// time. The whole history is also in memory, from which damaged files are rewritten. It is safe for
// concurrent use.
type History struct {
	cfg Config

	mu          sync.Mutex
	db          *database.DB
	reopened    time.Time
	reopenAfter time.Duration
	incomplete  bool              // The files lack some records, so the next Save writes all.
	replacing   bool              // Damaged files are set aside until that Save succeeds.
	fromStore   bool              // Some records are only in the store.
	unsaved     map[uint64][]byte // The last Save could not write these.
}

// OpenHistory opens the history, and passes load the records that can be read. Until a complete history has
// been saved here, they also come from damaged files that were set aside, and from storeDir, since a store
// may hold click history too.
func OpenHistory(ctx context.Context, cfg Config, storeDir string, load func(iter.Seq2[uint64, []byte]) error) (*History, error) {
	h := &History{cfg: cfg, reopenAfter: reopenEvery}
	var own, failure error
	err := load(func(yield func(uint64, []byte) bool) {
		more, whole, count := true, false, 0
		visit := func(n uint64, record []byte) { more, whole, count = more && yield(n, record), whole || n == 0, count+1 }
		read := func(dir string) error {
			err := h.read(ctx, dir, visit)
			if !recoverable(err) {
				failure = cmp.Or(failure, Explain(dir, err))
			}
			return err
		}
		own = read(cfg.Dir)
		_, absent := os.Stat(h.damagedDir())
		h.incomplete, h.replacing = !whole, absent == nil
		if whole {
			return
		}
		_ = read(h.damagedDir())
		if version, _ := versionOf(storeDir); !whole && version <= formatVersion {
			before := count
			_ = read(storeDir) // The store reports its own damage.
			h.fromStore = count > before
		}
	})
	if err = cmp.Or(err, failure); err != nil {
		return nil, err
	}
	if errors.Is(own, database.ErrDamaged) {
		h.setAside(own)
	}
	h.db = h.open(ctx)
	if !recoverable(h.db.Err()) {
		return nil, Explain(cfg.Dir, errors.Join(h.db.Err(), h.db.Close()))
	}
	return h, nil
}

// OnlyInStore reports whether the history has not been moved out of the store yet.
func (h *History) OnlyInStore() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.fromStore
}

func (h *History) damagedDir() string { return h.cfg.Dir + ".damaged" }

// read scans the keys in many ranges, since damage ends a scan.
func (h *History) read(ctx context.Context, dir string, visit func(uint64, []byte)) error {
	if _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	db := database.Open(ctx, database.Config{Dir: dir, FS: h.cfg.FS, Log: h.cfg.Log, ReadOnly: true})
	defer db.Close()
	const ranges, width = 256, 1 << 56
	var damage error
	for i := range uint64(ranges) {
		to := historyKey((i + 1) * width)
		if i == ranges-1 {
			to = []byte{historySpace + 1}
		}
		err := db.Scan(historyKey(i*width), to, func(key, value []byte) {
			if len(key) == len(historyKey(0)) {
				visit(binary.BigEndian.Uint64(key[1:]), value)
			}
		})
		damage = cmp.Or(damage, err)
	}
	return damage
}

func (h *History) open(ctx context.Context) *database.DB {
	h.reopened = h.cfg.now()
	return database.Open(ctx, database.Config{Dir: h.cfg.Dir, FS: h.cfg.FS, Log: h.cfg.Log})
}

// setAside moves damaged files out of the way. If older ones are set aside already, it deletes the present
// files instead, since they never got all the records.
func (h *History) setAside(damage error) {
	if !h.replacing {
		h.cfg.Log.Warn("the files of the click history are damaged, and are written afresh", "cause", damage, "dir", h.cfg.Dir)
	}
	// Errors are ignored here, since the next open then fails too.
	if _, err := os.Stat(h.damagedDir()); err == nil {
		_ = os.RemoveAll(h.cfg.Dir)
	} else {
		_ = os.Rename(h.cfg.Dir, h.damagedDir())
	}
	h.incomplete, h.replacing = true, true
}

// Save writes the records that changes returns, and deletes those that are nil. If all is set, changes must
// return every record. It is not called while writes fail, so unsaved records do not pile up.
func (h *History) Save(ctx context.Context, changes func(all bool) map[uint64][]byte) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.recover(ctx)
	if err := h.write(); err != nil {
		return err
	}
	h.unsaved, h.incomplete = changes(h.incomplete), false
	if err := h.write(); err != nil {
		return err
	}
	h.fromStore = false
	if h.replacing {
		h.replacing = os.RemoveAll(h.damagedDir()) != nil
	}
	return nil
}

// recover replaces a database that has ended, once there is room for a new one.
func (h *History) recover(ctx context.Context) {
	cause := h.db.Err()
	if cause == nil || h.cfg.now().Sub(h.reopened) < h.reopenAfter || h.db.Close() != nil {
		return
	}
	h.reopened = h.cfg.now()
	if !database.Writable(h.cfg.FS, filepath.Dir(h.cfg.Dir)) {
		return
	}
	if errors.Is(cause, database.ErrDamaged) {
		h.setAside(cause)
		h.reopenAfter *= 2 // A damaged Pebble never frees its memory.
	}
	h.db = h.open(ctx)
}

// write saves h.unsaved. Record zero goes last, so that its presence shows that all others are there.
func (h *History) write() error {
	const perBatch = 10_000
	keys := slices.Sorted(maps.Keys(h.unsaved))
	slices.Reverse(keys)
	for part := range slices.Chunk(keys, perBatch) {
		records := h.unsaved
		err := h.db.Write(func(batch *pebble.Batch) (err error) {
			for _, n := range part {
				if records[n] == nil {
					err = errors.Join(err, batch.Delete(historyKey(n), nil))
				} else {
					err = errors.Join(err, batch.Set(historyKey(n), records[n], nil))
				}
			}
			return err
		}, nil)
		if err != nil {
			return err
		}
	}
	if err := h.db.Sync(); err != nil {
		return err
	}
	h.unsaved = nil
	return nil
}

// Scrub rewrites the files without what was deleted.
func (h *History) Scrub(ctx context.Context) error {
	h.mu.Lock()
	db := h.db
	h.mu.Unlock()
	if err := db.Compact(ctx, []byte{historySpace}, []byte{historySpace + 1}); err != nil {
		return err
	}
	return db.AwaitNoGarbage(ctx)
}

// Close closes the database without saving.
func (h *History) Close() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.db.Close()
}

// DropHistory removes any click history from the store's files. Call it only after History.Save has succeeded.
func (s *Store) DropHistory(ctx context.Context) error {
	s.holdsHistory.Store(false)
	if !s.oldHistory.Load() {
		return nil
	}
	db, from, to := s.current(), []byte{historySpace}, []byte{historySpace + 1}
	if err := db.Write(func(batch *pebble.Batch) error { return batch.DeleteRange(from, to, nil) }, nil); err != nil {
		return err
	}
	err := db.Compact(ctx, from, to)
	s.oldHistory.Store(err != nil)
	return err
}
