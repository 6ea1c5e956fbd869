package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/keep/database"
	"github.com/catalyst/catalyst/internal/testenv"
)

type records = map[uint64][]byte

// clicks is a history with its version record, and others that are spread like hashes.
func clicks() records {
	all := records{0: {1}}
	for n := range uint64(2000) {
		all[(n+1)*0x9e3779b97f4a7c15] = object(int(n)+100, 60).Body
	}
	return all
}

// openHistory returns the history of a data folder, and what it loaded.
func openHistory(t *testing.T, cfg Config) (h *History, loaded records) {
	t.Helper()
	storeDir := cfg.Dir
	cfg.Dir, cfg.clock = storeDir+"-history", fastClock()
	h, err := OpenHistory(t.Context(), cfg, storeDir, func(all iter.Seq2[uint64, []byte]) error {
		loaded = records{}
		for n, record := range all {
			loaded[n] = bytes.Clone(record)
		}
		return nil
	})
	require.NoError(t, err)
	return h, loaded
}

// unchanged returns the changes function of a history that has had no click.
func unchanged(memory records) func(bool) records {
	return func(all bool) records {
		if all {
			return memory
		}
		return nil
	}
}

func onDisk(dir string, text []byte) bool {
	paths, _ := filepath.Glob(dir + "/*")
	return slices.ContainsFunc(paths, func(path string) bool { data, _ := os.ReadFile(path); return bytes.Contains(data, text) })
}

func TestScrubbedHistoryIsInNoFile(t *testing.T) {
	cfg, _ := config(t)
	h, _ := openHistory(t, cfg)
	secret := object(1, 40).Body // Random bytes cannot be hidden by compression.
	require.NoError(t, h.Save(t.Context(), unchanged(records{0: {1}, 7: secret})))
	require.True(t, onDisk(h.cfg.Dir, secret))
	require.NoError(t, h.Save(t.Context(), func(bool) records { return records{7: nil} }))
	require.NoError(t, h.Scrub(t.Context()))
	assert.False(t, onDisk(h.cfg.Dir, secret))
	assert.NoDirExists(t, h.cfg.Dir+"/archive")
	require.NoError(t, h.Close())
	h, loaded := openHistory(t, cfg)
	defer h.Close()
	assert.Equal(t, records{0: {1}}, loaded)
}

// withOldHistory makes a store whose own files hold the click history.
func withOldHistory(t *testing.T, cfg Config) []*httpcache.Object {
	s, objects := filled(t, cfg)
	require.NoError(t, s.current().Write(func(batch *pebble.Batch) (err error) {
		for n, record := range clicks() {
			err = errors.Join(err, batch.Set(binary.BigEndian.AppendUint64([]byte("h"), n), record, nil))
		}
		return err
	}, nil))
	require.NoError(t, s.Close())
	return objects
}

func TestAHistoryMovesOutOfTheStoreWhole(t *testing.T) {
	t.Parallel()
	cfg, disk := config(t)
	objects := withOldHistory(t, cfg)

	// The move waits for room, and the store keeps its files until then.
	disk.Full.Store(true)
	cfg.clock = fastClock()
	h, loaded := openHistory(t, cfg)
	require.Equal(t, clicks(), loaded)
	require.ErrorIs(t, h.Save(t.Context(), unchanged(loaded)), database.ErrFull)
	cfg.HoldsHistory = h.OnlyInStore()
	s := open(t, cfg)
	(&janitor{Store: s}).giveUp(t.Context(), time.Now())
	disk.Full.Store(false)

	testenv.Await(t, "the move", func() bool { return h.Save(t.Context(), unchanged(loaded)) == nil && s.DropHistory(t.Context()) == nil })
	assert.Len(t, objects, served(t, s, objects))
	testenv.Await(t, "the old copy to go", func() bool { return !onDisk(cfg.Dir, loaded[0x9e3779b97f4a7c15]) })
	require.NoError(t, errors.Join(s.Close(), h.Close(), os.RemoveAll(cfg.Dir)))
	h, loaded = openHistory(t, cfg)
	defer h.Close()
	assert.Equal(t, clicks(), loaded)
}

func TestDamageToTheHistorysOwnFilesCostsOnlyWhatIsBad(t *testing.T) {
	t.Parallel()
	cfg, disk := config(t)
	h, _ := openHistory(t, cfg)
	require.NoError(t, errors.Join(h.Save(t.Context(), unchanged(clicks())), h.Scrub(t.Context()), h.Close()))
	spoil(t, h.cfg.Dir+"/*.sst", damages()["middle"])
	disk.Full.Store(true) // This start cannot write the files afresh.
	h, _ = openHistory(t, cfg)
	require.NoError(t, h.Close())
	disk.Full.Store(false)
	h, loaded := openHistory(t, cfg)
	assert.Less(t, len(loaded), len(clicks()))
	assert.Greater(t, len(loaded), len(clicks())*9/10)
	require.NoError(t, errors.Join(h.Save(t.Context(), unchanged(loaded)), h.Close()))
	h, again := openHistory(t, cfg)
	defer h.Close()
	assert.Equal(t, loaded, again)
	assert.NoDirExists(t, h.damagedDir())
}

func TestAHistoryWhoseFilesFailIsWrittenAgainFromMemory(t *testing.T) {
	t.Parallel()
	cfg, disk := config(t)
	h, _ := openHistory(t, cfg)
	require.NoError(t, h.Save(t.Context(), unchanged(clicks())))
	disk.Broken.Store(true)
	require.ErrorIs(t, h.Save(t.Context(), func(bool) records { return records{0: {1}} }), database.ErrDamaged)
	disk.Broken.Store(false)
	testenv.Await(t, "recovery", func() bool { return h.Save(t.Context(), unchanged(clicks())) == nil })
	require.NoError(t, h.Close())
	h, loaded := openHistory(t, cfg)
	defer h.Close()
	assert.Equal(t, clicks(), loaded)
}

func TestAStartBesideARunningStoreTakesNothingForItsHistory(t *testing.T) {
	t.Parallel()
	cfg, _ := config(t)
	withOldHistory(t, cfg)
	running := open(t, cfg)
	other := cfg
	other.Dir += "-history"
	_, err := OpenHistory(t.Context(), other, cfg.Dir, func(all iter.Seq2[uint64, []byte]) error {
		assert.Empty(t, maps.Collect(all))
		return nil
	})
	require.ErrorContains(t, err, "locked by another catalyst")
	require.NoError(t, running.Close())
}

func TestAStoreThatMustStartEmptyWaitsForItsHistoryToMove(t *testing.T) {
	t.Parallel()
	cfg, disk := config(t)
	objects := withOldHistory(t, cfg)
	require.NoError(t, os.Rename(filepath.Join(cfg.Dir, formatFile), filepath.Join(cfg.Dir, unsavedFile)))
	disk.Full.Store(true)
	cfg.HoldsHistory, cfg.clock = true, fastClock()
	require.NoError(t, open(t, cfg).Close())
	h, loaded := openHistory(t, cfg)
	defer h.Close()
	assert.Equal(t, clicks(), loaded)

	s := open(t, cfg)
	defer s.Close()
	disk.Full.Store(false)
	assert.Zero(t, served(t, s, objects))
	require.NoError(t, s.DropHistory(t.Context()))
	testenv.Await(t, "recovery", func() bool { return s.Put(objects[0], nil) == nil })
	require.NoError(t, s.save())
	assert.Equal(t, 1, served(t, afterKill(t, s), objects))
}
