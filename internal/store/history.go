package store

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/catalyst/catalyst/internal/database"
)

// historySpace starts the key of each record of the click history. Record zero holds their version.
const historySpace = 'h'

func historyKey(n uint64) []byte { return binary.BigEndian.AppendUint64([]byte{historySpace}, n) }

// History keeps the click history in a database of its own, so that the store's files can be
// deleted at any time. All of it is in memory too, so damage to these files is mended from
// there. It is safe for concurrent use.
type History struct {
	cfg Config

	mu         sync.Mutex
	db         *database.DB
	reopened   time.Time
	incomplete bool              // the files lack records that have not changed
	unsaved    map[uint64][]byte // what the last Save could not write
}

// OpenHistory gives load the records that can be read. An earlier catalyst kept them in
// the store, so they come from storeDir until they have been saved here once.
func OpenHistory(ctx context.Context, cfg Config, storeDir string, load func(iter.Seq2[uint64, []byte]) error) (*History, error) {
	h := &History{cfg: cfg}
	var damage error
	err := load(func(yield func(uint64, []byte) bool) {
		more, versioned := true, false
		visit := func(n uint64, record []byte) {
			more, versioned = more && yield(n, record), versioned || n == 0
		}
		damage = h.read(ctx, cfg.Dir, visit)
		if version, _ := versionOf(storeDir); !versioned && version <= formatVersion {
			h.incomplete = true
			_ = h.read(ctx, storeDir, visit) // the store reports its own damage
		}
	})
	if err != nil {
		return nil, err
	}
	if errors.Is(damage, database.ErrDamaged) {
		h.discard(damage)
	}
	if h.db = h.open(ctx); !mayPass(h.db.Err()) {
		return nil, explain(cfg.Dir, errors.Join(h.db.Err(), h.db.Close()))
	}
	return h, nil
}

// read scans the keys in many ranges, since damage ends a scan.
func (h *History) read(ctx context.Context, dir string, visit func(uint64, []byte)) error {
	if _, err := os.Stat(dir); err != nil {
		return err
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

func (h *History) discard(damage error) {
	h.cfg.Log.Warn("the files of the click history are damaged, and are written afresh", "cause", damage, "dir", h.cfg.Dir)
	h.incomplete = true
	_ = os.RemoveAll(h.cfg.Dir) // or else they fail to open again
}

// Save writes the records that changes returns, and deletes those that are nil. With all set,
// it must return every record. It is not called while the disk is bad, so nothing piles up.
func (h *History) Save(ctx context.Context, changes func(all bool) map[uint64][]byte) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.recover(ctx)
	if err := h.write(); err != nil {
		return err
	}
	h.unsaved, h.incomplete = changes(h.incomplete), false
	return h.write()
}

// recover replaces a database that has ended, once there is room for a new one.
func (h *History) recover(ctx context.Context) {
	cause := h.db.Err()
	if cause == nil || h.cfg.now().Sub(h.reopened) < reopenEvery || h.db.Close() != nil {
		return
	}
	if h.reopened = h.cfg.now(); !database.Writable(h.cfg.FS, filepath.Dir(h.cfg.Dir)) {
		return
	}
	if errors.Is(cause, database.ErrDamaged) {
		h.discard(cause)
	}
	h.db = h.open(ctx)
}

// write puts record zero last, so that it shows that all others are there.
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
	return db.Compact(ctx, []byte{historySpace}, []byte{historySpace + 1})
}

// Close does not save.
func (h *History) Close() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.db.Close()
}

// DropHistory removes the click history that an earlier catalyst kept here. It is for after History.Save has succeeded.
func (s *Store) DropHistory(ctx context.Context) error {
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
