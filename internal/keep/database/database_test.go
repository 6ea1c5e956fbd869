package database

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable/block"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func openIn(t *testing.T, dir string) *DB {
	db := Open(t.Context(), Config{Dir: dir, FS: vfs.Default, Log: slog.New(slog.DiscardHandler)})
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func put(db *DB, key string, value []byte) error {
	return db.Write(func(batch *pebble.Batch) error { return batch.Set([]byte(key), value, nil) }, nil)
}

func TestWhatWasWrittenIsThereAfterARestart(t *testing.T) {
	dir := t.TempDir()
	db := openIn(t, dir)
	require.NoError(t, put(db, "a", []byte("1")))
	require.NoError(t, db.Sync())
	require.NoError(t, db.Close())
	require.ErrorIs(t, put(db, "b", nil), ErrClosed)

	db = openIn(t, dir)
	value, err := db.Get([]byte("a"))
	require.NoError(t, err)
	assert.Equal(t, "1", string(value))
	_, err = db.Get([]byte("b"))
	require.ErrorIs(t, err, ErrNotFound)
}

func TestDamageIsAnErrorAndNeverAWrongValueOrAnExit(t *testing.T) {
	dir := t.TempDir()
	db := openIn(t, dir)
	require.NoError(t, put(db, "a", bytes.Repeat([]byte("owls "), 1000)))
	require.NoError(t, db.Compact(t.Context(), []byte("a"), []byte("b")))
	require.NoError(t, db.Close())
	tables, _ := filepath.Glob(dir + "/*.sst")
	require.Len(t, tables, 1)
	content, err := os.ReadFile(tables[0])
	require.NoError(t, err)
	copy(content[8:], "damaged!")
	require.NoError(t, os.WriteFile(tables[0], content, 0o600))

	_, err = openIn(t, dir).Get([]byte("a"))
	require.ErrorIs(t, err, ErrDamaged)
}

func TestAChangeToAnyByteOfABlockIsNoticed(t *testing.T) {
	data, summer := []byte("a block of a blob file"), block.Checksummer{Type: block.ChecksumTypeCRC32c}
	whole := binary.LittleEndian.AppendUint32(append(bytes.Clone(data), 0), summer.Checksum(data, 0))
	require.True(t, endsInChecksum(whole))
	for i := range whole {
		changed := bytes.Clone(whole)
		changed[i]++
		assert.False(t, endsInChecksum(changed), i)
	}
	assert.False(t, endsInChecksum(whole[:3]))
}
