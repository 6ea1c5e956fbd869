package database

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2/sstable/block"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble 2.1 panics while it reports damage in a blob file, even in a compaction, where the panic cannot be
// recovered. So checksums are verified before Pebble sees the bytes. This relies on each read being one block
// or the footer. If a later Pebble reads differently, all the tests fail.
const (
	blobFooterSize = 38
	checksumSize   = 4
)

func checkBlobSize(f vfs.File) error {
	info, err := f.Stat()
	if err == nil && info.Size() < blobFooterSize {
		return errors.New(info.Name() + " is cut short")
	}
	return err
}

// wholeBlobPart reports whether p is a block, which ends in its checksum, or a footer, which starts with it.
func wholeBlobPart(p []byte) bool {
	return len(p) == blobFooterSize && endsInChecksum(slices.Concat(p[checksumSize:], p[:checksumSize])) || endsInChecksum(p)
}

// endsInChecksum does not use block.ValidateChecksum, which on a mismatch spends seconds looking for a flipped bit.
func endsInChecksum(p []byte) bool {
	end := len(p) - block.TrailerLen
	if end < 0 {
		return false
	}
	summer := block.Checksummer{Type: block.ChecksumTypeCRC32c}
	return summer.Checksum(p[:end], p[end]) == binary.LittleEndian.Uint32(p[end+1:])
}
