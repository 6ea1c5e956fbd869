package database

import (
	"errors"
	"math"
	"slices"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// This much is left free for compaction and other programs, or an eighth of a small disk.
const (
	reservedBytes  = 512 << 20
	reservedInodes = 1000
)

// Room returns the free bytes or inodes of dir's disk, whichever are scarcer, as a multiple of their reserve.
func Room(disk vfs.FS, dir string) float64 {
	room := math.Inf(1)
	if usage, err := disk.GetDiskUsage(dir); err == nil && usage.TotalBytes > 0 {
		room = float64(usage.AvailBytes) / float64(min(usage.TotalBytes/8, reservedBytes))
	}
	var stat syscall.Statfs_t
	if syscall.Statfs(dir, &stat) == nil && stat.Files >= 8 { // Some file systems do not count inodes.
		room = min(room, float64(stat.Ffree)/float64(min(stat.Files/8, reservedInodes)))
	}
	return room
}

// NoRoom reports whether an error is a lack of space, inodes, quota or descriptors, which may be transient.
func NoRoom(err error) bool {
	return slices.ContainsFunc([]error{syscall.ENOSPC, syscall.EDQUOT, syscall.EMFILE, syscall.ENFILE},
		func(lack error) bool { return errors.Is(err, lack) })
}

// Writable reports whether a database could be opened for writing in dir. It tries a write, since a quota does not show in Room.
func Writable(disk vfs.FS, dir string) bool {
	const leastRoom, probeSize = 0.1, 256 << 10
	if Room(disk, dir) < leastRoom {
		return false
	}
	path := disk.PathJoin(dir, "PROBE")
	f, err := disk.Create(path, vfs.WriteCategoryUnspecified)
	if err == nil {
		_, err = f.Write(make([]byte, probeSize))
		err = errors.Join(err, f.Close(), disk.Remove(path))
	}
	return !NoRoom(err)
}
