package store

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/keep/database"
	"github.com/catalyst/catalyst/internal/testenv"
)

// logged counts the warnings of a store.
type logged struct {
	slog.Handler
	warnings atomic.Int32
}

func (*logged) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }

func (l *logged) Handle(context.Context, slog.Record) error {
	l.warnings.Add(1)
	return nil
}

// damages are ways to spoil a file.
func damages() map[string]func(path string, data []byte) error {
	overwrite := func(at func(size int) int) func(string, []byte) error {
		return func(path string, data []byte) error {
			copy(data[at(len(data)):], "damage")
			return os.WriteFile(path, data, 0o600)
		}
	}
	return map[string]func(string, []byte) error{
		"start":   overwrite(func(int) int { return 0 }),
		"middle":  overwrite(func(size int) int { return size / 2 }),
		"end":     overwrite(func(size int) int { return max(size-10, 0) }),
		"half":    func(path string, data []byte) error { return os.Truncate(path, int64(len(data)/2)) },
		"empty":   func(path string, _ []byte) error { return os.Truncate(path, 0) },
		"missing": func(path string, _ []byte) error { return os.Remove(path) },
	}
}

func spoil(t *testing.T, pattern string, damage func(string, []byte) error) {
	t.Helper()
	paths, _ := filepath.Glob(pattern)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		require.NoError(t, damage(path, data))
	}
}

// served returns how many of the objects can be read, and fails if any has changed.
func served(t *testing.T, s *Store, objects []*httpcache.Object) (n int) {
	t.Helper()
	for _, o := range objects {
		if e, held := s.Peek(o.URL); held {
			if got, err := s.Get(o.URL, e.Meta); err == nil {
				require.Equal(t, o, got)
				n++
			}
		}
	}
	return n
}

func awaitSound(t *testing.T, s *Store, objects []*httpcache.Object) {
	t.Helper()
	testenv.Await(t, "a store that serves all that it lists", func() bool {
		return served(t, s, objects) == s.Stats().Objects && s.WriteError() == nil && s.files.Load().damaged == nil
	})
}

func TestNoDamageToAnyFileStopsTheStore(t *testing.T) {
	t.Parallel()
	for _, pattern := range []string{"*.blob", "*.sst", "*.log", "MANIFEST-*", "OPTIONS-*", "marker.*", formatFile} {
		for how, damage := range damages() {
			t.Run(pattern+"/"+how, func(t *testing.T) {
				t.Parallel()
				cfg, _ := config(t)
				s, objects := filled(t, cfg)
				require.NoError(t, s.Close())
				spoil(t, filepath.Join(cfg.Dir, pattern), damage)

				log := &logged{}
				cfg.Log = slog.New(log)
				s = open(t, cfg)
				awaitSound(t, s, objects)
				require.NoError(t, s.Put(objects[0], nil))
				kept := served(t, s, objects)
				assert.LessOrEqual(t, log.warnings.Load(), int32(1))
				if pattern == "*.blob" && (how == "start" || how == "middle") {
					assert.GreaterOrEqual(t, kept, len(objects)-2, "only what is bad is dropped")
					assert.EqualValues(t, 1, log.warnings.Load())
				}
				require.NoError(t, s.Close())

				s = open(t, cfg)
				defer s.Close()
				assert.Equal(t, kept, served(t, s, objects))
				assert.NoDirExists(t, filepath.Join(cfg.Dir, damagedDir))
			})
		}
	}
}

// Pebble itself panics here, in a goroutine of its own.
func TestACompactionThatMeetsADamagedBlobIsSurvived(t *testing.T) {
	t.Parallel()
	for how, whole := range map[string]int{"middle": 13, "end": 0, "missing": 0} {
		t.Run(how, func(t *testing.T) { compactDamagedBlob(t, how, whole) })
	}
}

func compactDamagedBlob(t *testing.T, how string, whole int) {
	t.Parallel()
	cfg, _ := config(t)
	s, objects := filled(t, cfg)
	require.NoError(t, s.Close())
	spoil(t, cfg.Dir+"/*.blob", damages()[how])
	s = open(t, cfg)
	defer s.Close()
	first := s.current()
	_, err := s.PurgeURLs(objects[0].URL, objects[1].URL, objects[2].URL, objects[18].URL, objects[19].URL)
	require.NoError(t, err)
	testenv.Await(t, "the blob to be rewritten", func() bool {
		_ = s.Put(object(99, 1), nil)
		_ = s.compact(t.Context())
		return s.current() != first
	})
	s.Remove(object(99, 1).URL)
	awaitSound(t, s, objects)
	assert.GreaterOrEqual(t, s.Stats().Objects, whole)
	_, err = s.PurgeSite("")
	require.NoError(t, err)
}

func TestADiskThatGivesErrorsGivesMissesThenRecovers(t *testing.T) {
	t.Parallel()
	cfg, disk := config(t)
	s, objects := filled(t, cfg)
	defer s.Close()
	disk.Broken.Store(true)
	assert.Zero(t, served(t, s, objects))
	require.Error(t, s.Put(object(50, 1), nil))
	disk.Broken.Store(false)
	testenv.Await(t, "recovery", func() bool { return s.Put(objects[0], nil) == nil && served(t, s, objects[:1]) == 1 })
}

func TestDamageToTheLogOfAClosedStoreBringsNothingBack(t *testing.T) {
	t.Parallel()
	cfg, _ := config(t)
	s, objects := filled(t, cfg)
	s.Remove(objects[0].URL)
	require.NoError(t, s.Close())
	spoil(t, cfg.Dir+"/*.log", damages()["empty"])
	s = open(t, cfg)
	defer s.Close()
	assert.Equal(t, len(objects)-1, served(t, s, objects))
}

func TestAStoreWhoseFilesAreDeletedUnderItRecovers(t *testing.T) {
	t.Parallel()
	cfg, _ := config(t)
	s, objects := filled(t, cfg)
	defer s.Close()
	// Pebble is deleting obsolete files meanwhile, so some of those that are listed may be gone. The tables go last,
	// or the store could be repaired before this loop ends, and then lose its new FORMAT.
	paths, _ := filepath.Glob(cfg.Dir + "/*")
	for _, path := range slices.Backward(paths) {
		require.NoError(t, os.RemoveAll(path))
	}
	awaitSound(t, s, objects)
	require.NoError(t, s.Put(objects[0], nil))
	assert.FileExists(t, filepath.Join(cfg.Dir, formatFile))
}

// Each case leaves the folder as a kill at that step of a repair would.
func TestARepairThatIsKilledLosesOnlyWhatIsDamaged(t *testing.T) {
	t.Parallel()
	for step, reach := range map[string]func(*testing.T, *Store){
		"while moving": func(t *testing.T, s *Store) {
			require.NoError(t, s.folder.step(asideDir, movingDir))
			require.NoError(t, os.Rename(s.folder.in(movingDir, "LOCK"), s.folder.in("LOCK")))
		},
		"while listing": func(t *testing.T, s *Store) { require.NoError(t, s.openCurrent(t.Context()).Close()) },
		"while copying": func(t *testing.T, s *Store) {
			db := s.openCurrent(t.Context())
			s.eachPart(func(ids []id) {
				require.NoError(t, db.Write(func(batch *pebble.Batch) error { return s.writeEntries(batch, ids) }, nil))
			})
			require.NoError(t, errors.Join(db.Close(), s.folder.step(asideDir, damagedDir)))
		},
	} {
		t.Run(step, func(t *testing.T) {
			t.Parallel()
			cfg, _ := config(t)
			s, objects := filled(t, cfg)
			s.Remove(objects[0].URL)
			require.NoError(t, s.Close())
			spoil(t, cfg.Dir+"/*.blob", damages()["middle"])
			killed, err := openFolder(cfg.Dir)
			require.NoError(t, err)
			s.folder = killed
			require.NoError(t, killed.setAside())
			reach(t, s)
			require.NoError(t, killed.lock.Close())

			s = open(t, cfg)
			defer s.Close()
			awaitSound(t, s, objects)
			assert.GreaterOrEqual(t, served(t, s, objects), len(objects)-3)
			assert.Zero(t, served(t, s, objects[:1]), "what was removed stays so")
		})
	}
}

func TestASlowDiskIsNotTakenForDamage(t *testing.T) {
	tries := 0
	require.NoError(t, patiently(t.Context(), func() error {
		if tries++; tries < 3 {
			return database.ErrStalled
		}
		return nil
	}))
	require.ErrorIs(t, patiently(t.Context(), func() error { return database.ErrDamaged }), database.ErrDamaged)
}
