package store

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/keep/index"
	"github.com/catalyst/catalyst/internal/testenv"
)

func config(t *testing.T) (Config, *testenv.Disk) {
	disk := testenv.NewDisk()
	return Config{Dir: t.TempDir(), Size: 8 << 20, Log: slog.New(slog.DiscardHandler), FS: disk}, disk
}

func open(t *testing.T, cfg Config) *Store {
	t.Helper()
	s, err := Open(t.Context(), cfg)
	require.NoError(t, err)
	return s
}

func object(n, size int) *httpcache.Object {
	body := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(body)
	now := httpcache.At(time.Now())
	return &httpcache.Object{
		URL:      weburl.URL(fmt.Sprint("http://a.test/", n)),
		Meta:     httpcache.Meta{Received: now, AgeOrigin: now, Expires: now.Add(time.Hour)},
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
		require.NoError(t, s.Put(objects[n], nil))
	}
	require.NoError(t, s.compact(t.Context()))
	require.NoError(t, s.Close())
	return open(t, cfg), objects
}

func TestRestartKeepsObjectsMarksAndRemovals(t *testing.T) {
	cfg, _ := config(t)
	s, objects := filled(t, cfg)
	once := object(99, 1)
	once.Flags = httpcache.Once
	require.NoError(t, s.Put(once, nil))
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
	require.NoError(t, s.Put(oldest, nil))
	require.NoError(t, s.Put(replaced, nil))
	for n := 11; n > 0; n-- {
		require.NoError(t, s.Put(object(n, 1<<20), nil))
		_, err := s.Get(replaced.URL, replaced.Meta)
		require.ErrorIs(t, err, index.ErrAbsent)
	}
	assert.Equal(t, 7, s.Stats().Objects)
	require.NoError(t, s.flush())
	_, err := s.Get(oldest.URL, oldest.Meta)
	require.ErrorIs(t, err, index.ErrAbsent)
	require.ErrorIs(t, s.Put(object(1, 9<<20), nil), index.ErrTooBig)
}

func TestRefusals(t *testing.T) {
	cfg, _ := config(t)
	s := open(t, cfg)
	_, err := Open(t.Context(), cfg)
	require.ErrorContains(t, err, "locked by another catalyst")
	require.NoError(t, s.Close())
	require.NoError(t, os.WriteFile(filepath.Join(cfg.Dir, formatFile), []byte("2\n"), 0o600))
	_, err = Open(t.Context(), cfg)
	require.ErrorContains(t, err, "has format 2")
}

func TestFormatOneStaysReadable(t *testing.T) {
	const meta = "\x00\x00\x00\x00\x00\x00\x00\x03" + "\x00\x00\x00\x00\x00\x00\x00\x02" + "\x00\x00\x00\x00\x00\x00\x00\x09" +
		"\x00\x00\x00\x00\x00\x00\x00\x00" + "\x03\x00"
	o, err := decodeObject([]byte(meta + "\xc8\x01" + "\x09http://a/" + "\x01\x04Etag\x01x" + "body"))
	require.NoError(t, err)
	want := httpcache.Meta{Received: 3, AgeOrigin: 2, Expires: 9, Flags: httpcache.Page | httpcache.Explicit}
	assert.Equal(t, &httpcache.Object{URL: "http://a/", Meta: want, Response: httpcache.Response{
		Status: 200, Header: http.Header{"Etag": {"x"}}, Body: []byte("body"),
	}}, o)
	e, err := decodeEntry([]byte(meta + "\x05\x01"))
	require.NoError(t, err)
	assert.True(t, e.Meta == want && e.Size == 5 && e.Used)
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

func TestAnObjectThatWasInvalidatedOnItsWayIsNeverServable(t *testing.T) {
	cfg, _ := config(t)
	s := open(t, cfg)
	defer s.Close()
	for after := range 2 { // It is invalidated before its write, and then during it.
		o, asked := object(after, 10), 0
		require.NoError(t, s.Put(o, func() bool { asked++; return asked > after }))
		assert.False(t, s.Has([]byte(o.URL), false))
	}
}

func TestPurgeTakesOneSiteOrAll(t *testing.T) {
	cfg, _ := config(t)
	s := open(t, cfg)
	defer s.Close()
	for n := range 600 {
		o := object(n, 1)
		o.URL = weburl.URL(fmt.Sprintf("http://www.site%d.test/%d", n%3, n))
		require.NoError(t, s.Put(o, nil))
	}
	for _, c := range []struct {
		site string
		want int
	}{{"site1.test", 200}, {"", 400}} {
		n, err := s.PurgeSite(c.site)
		require.NoError(t, err)
		assert.Equal(t, c.want, n)
	}
}

func TestOnlyASitesExpiredCopiesArePurgedAsSuch(t *testing.T) {
	cfg, _ := config(t)
	s := open(t, cfg)
	defer s.Close()
	var objects []*httpcache.Object
	for n, u := range []weburl.URL{"http://a.test/#1", "http://a.test/#2", "http://b.test/#3", "http://a.test/shared"} {
		o := object(n, 1)
		lasts := map[bool]time.Duration{false: time.Hour, true: 3 * time.Hour}[n == 1]
		o.URL, o.Flags, o.Expires = u, httpcache.Page, httpcache.At(time.Now().Add(lasts))
		if n < 3 {
			o.Flags |= httpcache.Once
		}
		require.NoError(t, s.Put(o, nil))
		objects = append(objects, o)
	}
	require.NoError(t, s.PurgeExpiredCopies("a.test", time.Now().Add(2*time.Hour)))
	for n, o := range objects {
		_, held := s.Peek(o.URL)
		assert.Equal(t, n > 0, held, o.URL)
	}
}
