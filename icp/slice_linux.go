package icp

import (
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// shortenTimeSlice locks the caller to its thread, and asks for the shortest time slice. From Linux 6.12, that lets it
// run ahead of busy threads, and needs no privilege.
func shortenTimeSlice() (undo func()) {
	runtime.LockOSThread()
	old, err := unix.SchedGetAttr(0, 0)
	if err != nil || old.Policy != unix.SCHED_NORMAL {
		return runtime.UnlockOSThread
	}
	short := *old
	short.Runtime = uint64(100 * time.Microsecond)
	_ = unix.SchedSetAttr(0, &short, 0)
	return func() {
		_ = unix.SchedSetAttr(0, old, 0)
		runtime.UnlockOSThread()
	}
}
