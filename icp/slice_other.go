//go:build !linux

package icp

// shortenTimeSlice does nothing, since only Linux lets a thread ask for a shorter time slice.
func shortenTimeSlice() (undo func()) { return func() {} }
