// Package database keeps Pebble from harming the process that uses it.
//
// Pebble exits, panics or spins when a write fails, and panics in its own goroutines on some damage. So it is
// never shown an error. A write to a full disk waits for space. Any other error ends the DB: Pebble's calls
// to the file system block for ever, callers get the cause, and the owner can open the folder again.
package database

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// A DB returns these errors.
var (
	ErrNotFound = pebble.ErrNotFound
	ErrStalled  = errors.New("the disk does not answer")
	ErrFull     = errors.New("the disk is nearly full")
	ErrDamaged  = errors.New("its files are damaged")
	ErrLocked   = errors.New("another catalyst has it open")
	ErrClosed   = errors.New("it is closed")
)

// These bound how long a caller waits for the disk. A hit must start well within Squid's ICAP timeout, while
// a write may have to sit out Pebble's own stalls.
const (
	readTimeout  = 750 * time.Millisecond
	writeTimeout = 2 * time.Second
	closeTimeout = 10 * time.Second
)

// DB is an open Pebble database. It is safe for concurrent use.
type DB struct {
	pebble   *pebble.DB
	fs       *guardedFS
	dir      string
	readOnly bool
	alive    context.Context // The context's cause says why the DB ended.
	end      context.CancelCauseFunc

	running                     sync.RWMutex // Each operation holds a read lock.
	overdueReads, overdueWrites atomic.Int32
	writing, syncing            sync.Mutex
	unsynced                    atomic.Bool
}

// Err returns why the DB has ended or did not open, or nil.
func (db *DB) Err() error { return context.Cause(db.alive) }

// ReadOnly reports whether the DB was opened for reading alone.
func (db *DB) ReadOnly() bool { return db.readOnly }

// Readable reports whether a Get could succeed.
func (db *DB) Readable() bool { return db.alive.Err() == nil && db.overdueReads.Load() == 0 }

// Trouble returns why nothing can be written just now, or nil.
func (db *DB) Trouble() error {
	switch err := db.Err(); {
	case err != nil:
		return err
	case db.readOnly || db.fs.waiting.Load() > 0:
		return ErrFull
	case db.overdueReads.Load()+db.overdueWrites.Load() > 0:
		return ErrStalled
	default:
		return nil
	}
}

// Get returns a copy of the value under key.
func (db *DB) Get(key []byte) ([]byte, error) {
	var value []byte
	err := db.runWithin(readTimeout, &db.overdueReads, func() error {
		stored, closer, err := db.pebble.Get(key)
		if errors.Is(err, ErrNotFound) {
			return err
		} else if err != nil {
			return db.damaged(err)
		}
		value = bytes.Clone(stored)
		return closer.Close()
	})
	if err != nil {
		return nil, err
	}
	return value, nil
}

// Scan visits the records from one key up to another, in order. Their bytes are valid only during the visit.
func (db *DB) Scan(from, to []byte, visit func(key, value []byte)) error {
	return db.run(db.alive, func() error {
		it, err := db.pebble.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: to})
		if err != nil {
			return err
		}
		for it.First(); it.Valid() && db.alive.Err() == nil; it.Next() {
			visit(it.Key(), it.Value())
		}
		if err := it.Close(); err != nil {
			return db.damaged(err)
		}
		return nil
	})
}

// Write commits what fill puts in a batch, and then calls committed, which may be nil. No other write comes
// between the two. Both may still run after Write has returned ErrStalled, and late is then true.
func (db *DB) Write(fill func(*pebble.Batch) error, committed func(late bool)) error {
	if err := db.Trouble(); err != nil {
		return err
	}
	deadline := time.Now().Add(writeTimeout)
	return db.runWithin(writeTimeout, &db.overdueWrites, func() error {
		db.writing.Lock()
		defer db.writing.Unlock()
		batch := db.pebble.NewBatch()
		defer batch.Close()
		if err := fill(batch); err != nil || batch.Empty() {
			return err
		}
		if err := batch.Commit(pebble.NoSync); err != nil {
			return err
		}
		db.unsynced.Store(true)
		if committed != nil {
			committed(time.Now().After(deadline))
		}
		return nil
	})
}

// Sync returns once the writes so far would survive a crash.
func (db *DB) Sync() error {
	if err := db.Trouble(); err != nil {
		return err
	}
	return db.runWithin(writeTimeout, &db.overdueWrites, func() error {
		db.syncing.Lock() // Without the lock, a second caller would not wait for the first one's sync.
		defer db.syncing.Unlock()
		db.writing.Lock()
		written := db.unsynced.Swap(false)
		db.writing.Unlock()
		if !written {
			return nil
		}
		return db.pebble.LogData(nil, pebble.Sync)
	})
}

// Compact rewrites the files of a range of keys without what was deleted.
func (db *DB) Compact(ctx context.Context, from, to []byte) error {
	if err := db.Trouble(); err != nil {
		return err
	}
	return db.run(ctx, func() error { return db.pebble.Compact(ctx, from, to, false) })
}

// AwaitNoGarbage returns once no blob file holds a deleted value, and the files that Pebble has replaced are deleted.
// It does that work in the background, as far as its TargetGarbageRatio asks.
func (db *DB) AwaitNoGarbage(ctx context.Context) error {
	return db.run(ctx, func() error {
		for ctx.Err() == nil && db.Err() == nil {
			m := db.pebble.Metrics()
			blobs := m.BlobFiles
			if blobs.ValueSize == blobs.ReferencedValueSize && db.blobFiles() <= blobs.LiveCount &&
				m.Table.ZombieCount+m.Table.ObsoleteCount+m.WAL.ObsoleteFiles == 0 {
				return nil
			}
			// Pebble looks for work after a flush, and not when a blob file has become old enough to rewrite.
			if m.Compact.NumInProgress == 0 {
				if err := db.pebble.Flush(); err != nil {
					return err
				}
			}
			time.Sleep(retryEvery)
		}
		return ctx.Err()
	})
}

// blobFiles counts those on the disk. Pebble's metrics leave out one that has been replaced while a reader still has it open.
func (db *DB) blobFiles() (n uint64) {
	names, _ := db.fs.List(db.dir)
	for _, name := range names {
		if strings.HasSuffix(name, ".blob") {
			n++
		}
	}
	return n
}

// Close releases the folder, and may be called again. After ErrStalled the folder is still held.
func (db *DB) Close() error {
	err := db.closePebble()
	db.end(ErrClosed)
	select {
	case <-db.fs.released:
		return err
	case <-time.After(writeTimeout):
		return ErrStalled
	}
}

// closePebble gives up if the disk has no room. That is like a crash, which loses nothing that was synced.
func (db *DB) closePebble() error {
	select {
	case <-db.alive.Done():
		return nil
	default:
	}
	closed := make(chan error, 1)
	go func() {
		db.running.Lock() // It is never unlocked, since Pebble panics if it is used after Close.
		closed <- db.recovering(func() error {
			// Flush the log to a table, where damage is noticed. Damage to the log looks like its end, and
			// would undo deletions.
			if !db.readOnly {
				_ = db.pebble.Flush()
			}
			return db.pebble.Close()
		})
	}()
	for giveUp := time.After(closeTimeout); db.fs.waiting.Load() == 0; {
		select {
		case err := <-closed:
			return err
		case <-db.alive.Done():
			return nil
		case <-giveUp:
			return ErrStalled
		case <-time.After(retryEvery):
		}
	}
	return nil
}

// run waits for op as long as the DB is alive. Pebble itself ignores ctx while it waits for room.
func (db *DB) run(ctx context.Context, op func() error) error {
	select {
	case err := <-db.start(op):
		return cmp.Or(err, db.Err())
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-db.alive.Done():
		return db.Err()
	}
}

// runWithin stops waiting for op after the timeout, but leaves it running. Until it ends, no more operations
// of its kind start, so they cannot pile up.
func (db *DB) runWithin(timeout time.Duration, overdue *atomic.Int32, op func() error) error {
	if overdue.Load() > 0 {
		return cmp.Or(db.Err(), ErrStalled)
	}
	done, timer := db.start(op), time.NewTimer(timeout)
	defer timer.Stop()
	select {
	case err := <-done:
		return err
	case <-db.alive.Done():
		return db.Err()
	case <-timer.C:
		overdue.Add(1)
		go func() {
			<-done //nolint:errcheck // its caller has given up
			overdue.Add(-1)
		}()
		return ErrStalled
	}
}

func (db *DB) start(op func() error) <-chan error {
	done := make(chan error, 1)
	if db.Err() != nil || !db.running.TryRLock() {
		done <- cmp.Or(db.Err(), ErrClosed)
		return done
	}
	go func() {
		defer db.running.RUnlock()
		done <- db.recovering(op)
	}()
	return done
}

// recovering runs op, and treats a panic in Pebble as damage.
func (db *DB) recovering(op func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = db.damaged(fmt.Errorf("%v", cause))
		}
	}()
	return op()
}

// damaged wraps cause in ErrDamaged and ends a writable DB. A read-only DB stays open, for what is still intact.
func (db *DB) damaged(cause error) error {
	line, _, _ := strings.Cut(cause.Error(), "\n")
	err := fmt.Errorf("%w: %s", ErrDamaged, strings.TrimPrefix(line, ErrDamaged.Error()+": "))
	if !db.readOnly {
		db.end(err)
	}
	return err
}
