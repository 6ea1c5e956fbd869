package store

import (
	"bytes"
	"fmt"
	"iter"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/httpcache"
	"github.com/catalyst/catalyst/internal/testdisk"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/weburl"
)

func config(t *testing.T) (Config, *testdisk.Disk) {
	disk := testdisk.New()
	return Config{Dir: t.TempDir(), Size: 8 << 20, Log: slog.New(slog.DiscardHandler), FS: disk}, disk
}

func open(t *testing.T, cfg Config) *Store {
	t.Helper()
	s, err := Open(cfg)
	require.NoError(t, err)
	return s
}

func object(n, size int) *httpcache.Object {
	body := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(body)
	now := httpcache.At(time.Now())
	return &httpcache.Object{
		URL:      weburl.URL(fmt.Sprint("http://a.test/", n)),
		Meta:     httpcache.Meta{Received: now, Born: now, Expires: now.Add(time.Hour)},
		Response: httpcache.Response{Status: 200, Header: http.Header{"Link": {"a", "b"}}, Body: body},
	}
}

// filled returns a store whose objects are in tables on disk, not in memory.
func filled(t *testing.T, cfg Config) (*Store, []*httpcache.Object) {
	t.Helper()
	s := open(t, cfg)
	var objects []*httpcache.Object
	for n := range 20 {
		objects = append(objects, object(n, 5000))
		require.NoError(t, s.Put(objects[n]))
	}
	require.NoError(t, s.db.Flush())
	require.NoError(t, s.Close())
	return open(t, cfg), objects
}

func TestRestartKeepsObjectsMarksAndRemovals(t *testing.T) {
	cfg, _ := config(t)
	s, objects := filled(t, cfg)
	once := object(99, 1)
	once.Traits = httpcache.Once
	require.NoError(t, s.Put(once))
	s.Use(objects[0].URL, objects[0].Received)
	s.Remove(objects[1].URL)
	require.NoError(t, s.Close())

	s = open(t, cfg)
	defer s.Close()
	e, _ := s.Peek(objects[0].URL)
	assert.True(t, e.Used)
	got, err := s.Get(objects[0].URL, e.Meta)
	require.NoError(t, err)
	assert.Equal(t, objects[0], got)
	assert.False(t, s.Has([]byte(objects[1].URL), false))
	assert.False(t, s.Has([]byte(once.URL), false))
	url := []byte(objects[2].URL)
	assert.Zero(t, testing.AllocsPerRun(100, func() { assert.True(t, s.Has(url, false)) }))
}

func TestEvictedAndReplacedVersionsAreGone(t *testing.T) {
	cfg, _ := config(t)
	s := open(t, cfg)
	defer s.Close()
	oldest, replaced := object(0, 1<<20), object(11, 5)
	require.NoError(t, s.Put(oldest))
	require.NoError(t, s.Put(replaced))
	for n := 11; n > 0; n-- {
		require.NoError(t, s.Put(object(n, 1<<20)))
		_, err := s.Get(replaced.URL, replaced.Meta)
		require.ErrorIs(t, err, ErrAbsent)
	}
	assert.Equal(t, 7, s.Stats().Objects)
	require.NoError(t, s.flush())
	_, err := s.Get(oldest.URL, oldest.Meta)
	require.ErrorIs(t, err, ErrAbsent)
	require.ErrorIs(t, s.Put(object(1, 9<<20)), ErrTooBig)
}

func TestRefusals(t *testing.T) {
	cfg, _ := config(t)
	s := open(t, cfg)
	_, err := Open(cfg)
	require.ErrorContains(t, err, "locked by another catalyst")
	require.NoError(t, s.Close())
	require.NoError(t, os.WriteFile(filepath.Join(cfg.Dir, formatFile), []byte("2\n"), 0o600))
	_, err = Open(cfg)
	require.ErrorContains(t, err, "has format 2")
}

func TestFormatOneStaysReadable(t *testing.T) {
	const meta = "\x00\x00\x00\x00\x00\x00\x00\x03" + "\x00\x00\x00\x00\x00\x00\x00\x02" + "\x00\x00\x00\x00\x00\x00\x00\x09" +
		"\x00\x00\x00\x00\x00\x00\x00\x00" + "\x03\x00"
	o, err := decodeObject([]byte(meta + "\xc8\x01" + "\x09http://a/" + "\x01\x04Etag\x01x" + "body"))
	require.NoError(t, err)
	want := httpcache.Meta{Received: 3, Born: 2, Expires: 9, Traits: httpcache.Page | httpcache.Explicit}
	assert.Equal(t, &httpcache.Object{URL: "http://a/", Meta: want, Response: httpcache.Response{
		Status: 200, Header: http.Header{"Etag": {"x"}}, Body: []byte("body"),
	}}, o)
	e, err := decodeEntry([]byte(meta + "\x05\x01"))
	require.NoError(t, err)
	assert.True(t, e.Meta == want && e.Size == 5 && e.Used)
}

func TestCorruptionIsReportedAndNothingIsDeleted(t *testing.T) {
	for _, pattern := range []string{"*.blob", "*.sst", "MANIFEST-*"} {
		cfg, _ := config(t)
		s, objects := filled(t, cfg)
		require.NoError(t, s.Close())
		files, _ := filepath.Glob(filepath.Join(cfg.Dir, pattern))
		require.NotEmpty(t, files)
		for _, file := range files {
			data, _ := os.ReadFile(file)
			copy(data[len(data)/20:], bytes.Repeat([]byte{0x55}, len(data)/2))
			require.NoError(t, os.WriteFile(file, data, 0o600))
		}
		s, err := Open(cfg)
		if err == nil {
			for _, o := range objects {
				if got, err := s.Get(o.URL, o.Meta); err == nil {
					require.Equal(t, o, got)
				}
			}
			testenv.Await(t, "a report on "+pattern, func() bool { return len(s.Failed()) > 0 })
			err = <-s.Failed()
			_ = s.Close()
		}
		require.ErrorContains(t, err, "mv "+cfg.Dir, pattern)
		assert.FileExists(t, files[len(files)-1])
	}
}

func TestStalledDiskGivesMissesThenRecovers(t *testing.T) {
	cfg, disk := config(t)
	s, objects := filled(t, cfg)
	defer s.Close()
	o := objects[3]
	resume := disk.Stall()
	defer resume()
	_, err := s.Get(o.URL, o.Meta)
	require.ErrorIs(t, err, ErrStalled)
	assert.False(t, s.Has([]byte(o.URL), false))
	require.ErrorIs(t, s.Put(object(50, 1)), ErrStalled)
	resume()
	testenv.Await(t, "recovery", func() bool { return s.Has([]byte(o.URL), false) && s.Put(object(50, 1)) == nil })
}

func TestDiskThatFillsInMidWriteRecovers(t *testing.T) {
	cfg, disk := config(t)
	s, objects := filled(t, cfg)
	defer s.Close()
	disk.Full.Store(true)
	n := 100
	testenv.Await(t, "writes to stop", func() bool { n++; return s.Put(object(n, 100_000)) != nil })
	testenv.Await(t, "the cause", func() bool { return s.Stats().Trouble == ErrFull.Error() })
	_, err := s.Get(objects[19].URL, objects[19].Meta)
	require.NoError(t, err, "hits go on")
	disk.Full.Store(false)
	testenv.Await(t, "recovery", func() bool { return s.Put(object(50, 1)) == nil })
	assert.Empty(t, s.Failed())
}

// smallDisk has room for 16 MiB, and holds nothing but the store.
type smallDisk struct{ vfs.FS }

func (smallDisk) GetDiskUsage(dir string) (vfs.DiskUsage, error) {
	usage := vfs.DiskUsage{TotalBytes: 16 << 20, AvailBytes: 16 << 20}
	files, err := filepath.Glob(dir + "/*.blob")
	for _, file := range files {
		if info, err := os.Stat(file); err == nil {
			usage.AvailBytes -= min(usage.AvailBytes, uint64(info.Size()))
		}
	}
	return usage, err
}

func TestAStoreThatFillsItsDiskMakesRoom(t *testing.T) {
	t.Parallel()
	cfg, _ := config(t)
	cfg.FS, cfg.Size = smallDisk{vfs.Default}, 1<<30
	s := open(t, cfg)
	defer s.Close()
	for n := range 15 {
		require.NoError(t, s.Put(object(n, 1_000_000)))
	}
	require.NoError(t, s.db.Flush())
	testenv.Await(t, "room", func() bool { return s.Stats().Objects < 15 && s.room() >= 1 && s.Trouble() == nil })
}

func TestScrubbedHistoryIsInNoFile(t *testing.T) {
	cfg, _ := config(t)
	s := open(t, cfg)
	defer s.Close()
	secret := object(1, 40).Body // which compression cannot hide
	onDisk := func() bool {
		files, _ := filepath.Glob(cfg.Dir + "/*")
		return slices.ContainsFunc(files, func(file string) bool { data, _ := os.ReadFile(file); return bytes.Contains(data, secret) })
	}
	require.NoError(t, s.WriteHistory(map[uint64][]byte{7: secret, 8: []byte("kept")}))
	testenv.Await(t, "the write", onDisk)
	require.NoError(t, s.WriteHistory(map[uint64][]byte{7: nil}))
	require.NoError(t, s.ScrubHistory(t.Context()))
	testenv.Await(t, "old files to go", func() bool { return !onDisk() })
	assert.NoDirExists(t, cfg.Dir+"/archive")
	require.NoError(t, s.ReadHistory(func(records iter.Seq2[uint64, []byte]) error {
		assert.Equal(t, []uint64{8}, slices.Collect(maps.Keys(maps.Collect(records))))
		return nil
	}))
}

func FuzzRecord(f *testing.F) {
	f.Add(encodeObject(object(1, 10)))
	f.Fuzz(func(t *testing.T, record []byte) {
		_, _ = decodeEntry(record)
		if o, err := decodeObject(record); err == nil {
			again, err := decodeObject(encodeObject(o))
			require.NoError(t, err)
			require.Equal(t, o, again)
		}
	})
}
