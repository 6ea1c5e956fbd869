package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const retryEvery = 100 * time.Millisecond

// guardedFS stands between Pebble and the disk, as the package comment describes.
type guardedFS struct {
	vfs.FS
	db      *DB
	waiting atomic.Int32 // waiting counts the calls that are waiting for disk space.

	// Each call holds a read lock. The write lock is taken for ever once the DB has ended.
	calls    sync.RWMutex
	open     sync.Map // The keys are of type *handle.
	released chan struct{}
}

func newGuardedFS(disk vfs.FS, db *DB) *guardedFS {
	g := &guardedFS{FS: disk, db: db, released: make(chan struct{})}
	// Once the DB has ended, Pebble cannot be closed. Close its files here, to free their space and the lock.
	context.AfterFunc(db.alive, func() {
		g.calls.Lock()
		for h := range g.open.Range {
			_ = h.(*handle).closer.Close()
		}
		close(g.released)
	})
	return g
}

// call runs op, unless the DB has ended. Then it never returns.
func (g *guardedFS) call(op func() error) error {
	if g.db.Err() != nil {
		select {}
	}
	g.calls.RLock()
	defer g.calls.RUnlock()
	return op()
}

// must runs op, and retries while the disk is full. It returns an error only for a read-only DB.
func (g *guardedFS) must(op func() error) error {
	err := g.call(op)
	if NoRoom(err) && !g.db.readOnly {
		g.waiting.Add(1)
		for ; NoRoom(err); err = g.call(op) {
			time.Sleep(retryEvery)
		}
		g.waiting.Add(-1)
	}
	return g.check(err)
}

// check handles the result of a call that cannot be retried. An error ends the DB and blocks for ever, except
// that damage to a read-only DB is returned.
func (g *guardedFS) check(err error) error {
	switch {
	case err == nil:
		return nil
	case forAdmin(err):
		g.db.end(err)
	case g.db.readOnly:
		return g.db.damaged(err)
	default:
		_ = g.db.damaged(err)
	}
	select {}
}

// handle is an open file or a lock.
type handle struct {
	fs     *guardedFS
	closer io.Closer
}

func (g *guardedFS) track(closer io.Closer) *handle {
	h := &handle{g, closer}
	g.open.Store(h, nil)
	return h
}

func (h *handle) Close() error {
	return h.fs.check(h.fs.call(func() error {
		h.fs.open.Delete(h)
		return h.closer.Close()
	}))
}

func (g *guardedFS) Lock(name string) (lock io.Closer, err error) {
	err = g.call(func() error {
		if lock, err = g.FS.Lock(name); err == nil {
			lock = g.track(lock)
		}
		return err
	})
	return lock, err
}

// openFile lets Pebble see that a file is absent, since it looks for optional ones. A missing table or blob
// is damage.
func (g *guardedFS) openFile(name string, open func() (vfs.File, error)) (opened vfs.File, absent error) {
	blob := strings.HasSuffix(name, ".blob")
	err := g.must(func() error {
		f, err := open()
		if err == nil {
			opened = &file{File: f, handle: g.track(f), name: name, blob: blob, fd: f.Fd()}
		} else if errors.Is(err, fs.ErrNotExist) && !blob && !strings.HasSuffix(name, ".sst") {
			absent, err = err, nil
		}
		return err
	})
	return opened, cmp.Or(err, absent)
}

func (g *guardedFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return g.openFile(name, func() (vfs.File, error) { return g.FS.Create(name, category) })
}

func (g *guardedFS) OpenDir(name string) (vfs.File, error) {
	return g.openFile(name, func() (vfs.File, error) { return g.FS.OpenDir(name) })
}

func (g *guardedFS) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	return g.openFile(name, func() (vfs.File, error) {
		f, err := g.FS.Open(name, options...)
		if err == nil && strings.HasSuffix(name, ".blob") {
			if err = checkBlobSize(f); err != nil {
				_ = f.Close()
			}
		}
		return f, err
	})
}

func (g *guardedFS) MkdirAll(dir string, perm os.FileMode) error {
	return g.must(func() error { return g.FS.MkdirAll(dir, perm) })
}

func (g *guardedFS) Rename(from, to string) error {
	return g.must(func() error { return g.FS.Rename(from, to) })
}

func (g *guardedFS) Remove(name string) error {
	return g.call(func() error { return g.FS.Remove(name) })
}

type file struct {
	vfs.File
	handle *handle
	name   string
	blob   bool
	fd     uintptr
}

// Fd does not ask the file, which is closed behind Pebble's back if the DB ends.
func (f *file) Fd() uintptr { return f.fd }

func (f *file) Close() error { return f.handle.Close() }

func (f *file) Write(p []byte) (written int, err error) {
	err = f.handle.fs.must(func() error {
		n, err := f.File.Write(p[written:])
		written += max(n, 0)
		return err
	})
	return written, err
}

func (f *file) ReadAt(p []byte, offset int64) (n int, err error) {
	g := f.handle.fs
	err = g.call(func() error {
		n, err = f.File.ReadAt(p, offset)
		return err
	})
	if err == nil && f.blob && !wholeBlobPart(p) {
		err = fmt.Errorf("%s has a wrong checksum at byte %d", f.name, offset)
	}
	return n, g.check(err)
}

func (f *file) Preallocate(offset, length int64) error {
	return f.handle.fs.call(func() error { return f.File.Preallocate(offset, length) })
}

// A sync that failed cannot be tried again: the kernel may have dropped the pages.
func (f *file) Sync() error     { return f.handle.fs.check(f.handle.fs.call(f.File.Sync)) }
func (f *file) SyncData() error { return f.handle.fs.check(f.handle.fs.call(f.File.SyncData)) }

func (f *file) SyncTo(length int64) (whole bool, err error) {
	err = f.handle.fs.call(func() error {
		whole, err = f.File.SyncTo(length)
		return err
	})
	return whole, f.handle.fs.check(err)
}
