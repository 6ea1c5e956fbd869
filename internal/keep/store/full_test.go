package store

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/keep/database"
	"github.com/catalyst/catalyst/internal/testenv"
)

// afterKill opens a copy of the files as they are now, on a healthy disk.
func afterKill(t *testing.T, s *Store) *Store {
	t.Helper()
	cfg, _ := config(t)
	names := func() []string {
		all, _ := filepath.Glob(s.cfg.Dir + "/*")
		return all
	}
	// Pebble replaces files in the background. A kill would stop that, so a copy counts only if none was replaced during it.
	testenv.Await(t, "a steady copy", func() bool {
		before := names()
		return errors.Join(os.RemoveAll(cfg.Dir), os.CopyFS(cfg.Dir, os.DirFS(s.cfg.Dir))) == nil && slices.Equal(before, names())
	})
	copied := open(t, cfg)
	t.Cleanup(func() { require.NoError(t, copied.Close()) })
	return copied
}

func lacks() map[string]func(*testenv.Disk) *atomic.Bool {
	return map[string]func(*testenv.Disk) *atomic.Bool{
		"space":  func(d *testenv.Disk) *atomic.Bool { return &d.Full },
		"inodes": func(d *testenv.Disk) *atomic.Bool { return &d.NoInodes },
	}
}

func TestStalledDiskGivesMissesThenRecovers(t *testing.T) {
	t.Parallel()
	cfg, disk := config(t)
	s, objects := filled(t, cfg)
	defer s.Close()
	o := objects[3]
	resume := disk.Stall()
	defer resume()
	_, err := s.Get(o.URL, o.Meta)
	require.ErrorIs(t, err, database.ErrStalled)
	assert.False(t, s.Has([]byte(o.URL), false))
	require.ErrorIs(t, s.Put(object(50, 1), nil), database.ErrStalled)
	resume()
	testenv.Await(t, "recovery", func() bool { return s.Has([]byte(o.URL), false) && s.Put(object(50, 1), nil) == nil })
}

func TestADiskThatFillsInMidWriteRecovers(t *testing.T) {
	t.Parallel()
	for name, lack := range lacks() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cfg, disk := config(t)
			s, objects := filled(t, cfg)
			defer s.Close()
			lack(disk).Store(true)
			n := 100
			testenv.Await(t, "writes to stop", func() bool { n++; return s.Put(object(n, 100_000), nil) != nil })
			testenv.Await(t, "the cause", func() bool { return errors.Is(s.WriteError(), database.ErrFull) })
			assert.Equal(t, 1, served(t, s, objects[19:]), "hits go on")
			lack(disk).Store(false)
			testenv.Await(t, "recovery", func() bool { return s.Put(object(50, 1), nil) == nil })
		})
	}
}

func TestAStartOnAFullDiskServesHitsAndStoresOnceThereIsRoom(t *testing.T) {
	t.Parallel()
	for name, lack := range lacks() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cfg, disk := config(t)
			s, objects := filled(t, cfg)
			require.NoError(t, s.Close())
			lack(disk).Store(true)
			require.NoError(t, open(t, cfg).Close(), "it can be stopped")
			s = open(t, cfg)
			defer s.Close()
			require.ErrorIs(t, s.WriteError(), database.ErrFull)
			assert.Len(t, objects, served(t, s, objects))

			_, err := s.PurgeURLs(objects[0].URL)
			require.NoError(t, err)
			assert.Zero(t, served(t, afterKill(t, s), objects[:1]))

			lack(disk).Store(false)
			testenv.Await(t, "recovery", func() bool { return s.Put(object(50, 1), nil) == nil })
			require.NoError(t, s.save())
			assert.Equal(t, len(objects)-1, served(t, afterKill(t, s), objects))
		})
	}
}

func TestAnInvalidationOutlivesAKillHoweverLittleRoomThereIs(t *testing.T) {
	t.Parallel()
	for _, room := range []string{"little", "none", "none, and it was evicted"} {
		cfg, disk := config(t)
		s, objects := filled(t, cfg)
		disk.Tight.Store(true)
		disk.Full.Store(room != "little")
		if last := objects[19]; strings.HasSuffix(room, "evicted") {
			s.drop(idOf([]byte(last.URL)), last.Received)
		}
		s.Remove(objects[19].URL)
		testenv.Await(t, "the janitor", func() bool {
			s.saving.Lock()
			defer s.saving.Unlock()
			s.mu.RLock()
			defer s.mu.RUnlock()
			_, unsaved := versionOf(cfg.Dir)
			return unsaved || len(s.dirty)+len(s.flushing) == 0
		})
		s.stop()
		s.workers.Wait()
		assert.Zero(t, served(t, afterKill(t, s), objects[19:]), room)
		require.NoError(t, s.Close())
	}
}

func TestACompactionThatWaitsForRoomCanBeStopped(t *testing.T) {
	t.Parallel()
	cfg, disk := config(t)
	s := open(t, cfg)
	require.NoError(t, s.Put(object(1, 5000), nil))
	disk.NoInodes.Store(true)
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- s.compact(ctx) }()
	testenv.Await(t, "it to wait", func() bool { return s.WriteError() != nil })
	cancel()
	require.ErrorIs(t, <-ended, context.Canceled)
	require.NoError(t, s.Close())
}

// smallDisk has room for 16 MiB, and holds nothing but the store.
type smallDisk struct{ vfs.FS }

func (smallDisk) GetDiskUsage(dir string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{TotalBytes: 16 << 20, AvailBytes: 16<<20 - min(16<<20, blobBytes(dir))}, nil
}

func blobBytes(dir string) (sum uint64) {
	paths, _ := filepath.Glob(dir + "/*.blob")
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			sum += uint64(info.Size())
		}
	}
	return sum
}

// fastClock runs twenty times as fast as the real one.
func fastClock() func() time.Time {
	start := time.Now()
	return func() time.Time { return start.Add(20 * time.Since(start)) }
}

func TestAStoreThatFillsItsDiskMakesRoom(t *testing.T) {
	t.Parallel()
	cfg, _ := config(t)
	cfg.FS, cfg.Size = vfs.Default, 1<<30
	s := open(t, cfg)
	for n := range 17 {
		require.NoError(t, s.Put(object(n, 960_000), nil))
	}
	require.NoError(t, s.compact(t.Context()))
	require.NoError(t, s.Close())
	cfg.FS, cfg.clock = smallDisk{vfs.Default}, fastClock()
	s = open(t, cfg)
	defer s.Close()
	require.Less(t, s.room(), 0.25)
	testenv.Await(t, "room", func() bool { return s.room() >= 1 && s.WriteError() == nil })
	assert.Positive(t, s.Stats().Objects)
}

func TestAStoreGivesUpItsSpaceToADiskThatStaysFull(t *testing.T) {
	t.Parallel()
	cfg, disk := config(t)
	cfg.clock = fastClock()
	s, objects := filled(t, cfg)
	defer s.Close()
	disk.Full.Store(true)
	s.Remove(objects[0].URL)
	testenv.Await(t, "the files to go", func() bool { return blobBytes(cfg.Dir) == 0 })
	assert.Zero(t, s.Stats().Objects)
	disk.Full.Store(false)
	testenv.Await(t, "recovery", func() bool { return s.Put(objects[1], nil) == nil })
}

func TestAWriteThatStallsDoesNotCostTheObjectThatItReplaces(t *testing.T) {
	t.Parallel()
	cfg, _ := config(t)
	s, objects := filled(t, cfg)
	defer s.Close()
	newer, resume := object(3, 10), make(chan struct{})
	require.ErrorIs(t, s.Put(newer, func() bool { <-resume; return false }), database.ErrStalled)
	assert.Equal(t, 1, served(t, s, objects[3:4]))
	close(resume)
	testenv.Await(t, "the write", func() bool { return s.WriteError() == nil })
	assert.Equal(t, 1, served(t, s, []*httpcache.Object{newer}))
}
