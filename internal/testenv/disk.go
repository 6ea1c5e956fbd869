package testenv

import (
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// Disk is the real file system, with faults that a test turns on and off.
type Disk struct {
	vfs.FS
	Full     atomic.Bool // Writes fail, and no space is reported.
	NoInodes atomic.Bool // No file can be created, though there is space.
	Broken   atomic.Bool // Reads and writes fail with EIO.
	Tight    atomic.Bool // Writes work, but almost no space is reported.
	stall    sync.RWMutex
}

// NewDisk returns a healthy disk.
func NewDisk() *Disk {
	d := &Disk{}
	d.FS = errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		d.stall.RLock()
		defer d.stall.RUnlock()
		switch creates, writes := op.Kind == errorfs.OpCreate, op.Kind == errorfs.OpFileWrite; {
		case d.Full.Load() && (creates || writes), d.NoInodes.Load() && creates:
			return syscall.ENOSPC
		case d.Broken.Load() && (creates || writes || op.Kind == errorfs.OpFileReadAt):
			return syscall.EIO
		default:
			return nil
		}
	}))
	return d
}

// Stall blocks every read and write until resume is called.
func (d *Disk) Stall() (resume func()) {
	d.stall.Lock()
	return sync.OnceFunc(d.stall.Unlock)
}

// GetDiskUsage implements vfs.FS.
func (d *Disk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	const size = 1 << 40
	if d.Full.Load() {
		return vfs.DiskUsage{TotalBytes: size}, nil
	}
	if d.Tight.Load() {
		return vfs.DiskUsage{TotalBytes: size, AvailBytes: 20 << 20}, nil
	}
	return vfs.DiskUsage{TotalBytes: size, AvailBytes: size}, nil
}
