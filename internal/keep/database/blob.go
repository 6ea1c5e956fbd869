package database

import (
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2/sstable/block"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble 2.1 panics while it reports damage in a blob file, also in a compaction, where nothing
// can recover. So the checksums are tested before Pebble sees the bytes. It reads such a file
// one block at a time, or its footer. If a later version reads otherwise, every test here fails.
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

func endsInChecksum(p []byte) bool {
	return len(p) >= block.TrailerLen &&
		block.ValidateChecksum(block.ChecksumTypeCRC32c, p, block.Handle{Length: uint64(len(p) - block.TrailerLen)}) == nil
}
