package database

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"strings"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Config says what to open.
type Config struct {
	Dir string
	FS  vfs.FS
	Log *slog.Logger
	// ReadOnly needs no room on the disk, and reads what it can of damaged files.
	ReadOnly bool
	Tune     func(*pebble.Options) // Tune may be nil.
}

// Open opens or creates a database. It always returns a DB, whose Err says whether that worked.
// An error that is not one of this package's is for the admin to mend, such as a lack of permission.
func Open(ctx context.Context, cfg Config) *DB {
	db := &DB{dir: cfg.Dir, readOnly: cfg.ReadOnly}
	db.alive, db.end = context.WithCancelCause(context.WithoutCancel(ctx))
	db.fs = newGuardedFS(cfg.FS, db)
	opened := db.start(func() (err error) {
		if !cfg.ReadOnly {
			err = db.fs.MkdirAll(cfg.Dir, 0o700)
		}
		if err == nil {
			db.pebble, err = pebble.Open(cfg.Dir, db.options(cfg))
		}
		return err
	})
	for poll := time.Tick(retryEvery); db.Err() == nil; {
		select {
		case err := <-opened:
			if err != nil {
				db.end(db.classify(err))
			}
			return db
		case <-poll:
			if db.fs.waiting.Load() > 0 {
				db.end(ErrFull)
			}
		case <-ctx.Done():
			db.end(ctx.Err())
		case <-db.alive.Done():
		}
	}
	return db
}

// classify tells damage from the other reasons why Pebble fails to open.
func (db *DB) classify(err error) error {
	switch {
	case errors.Is(err, ErrDamaged) || forAdmin(err):
		return err
	case errors.Is(err, syscall.EAGAIN) || strings.Contains(err.Error(), "lock held"):
		return ErrLocked
	case errors.Is(err, pebble.ErrDBDoesNotExist):
		return ErrNotFound
	case NoRoom(err):
		return ErrFull
	default:
		return db.damaged(err)
	}
}

func forAdmin(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.ENOTDIR)
}

func (db *DB) options(cfg Config) *pebble.Options {
	options := &pebble.Options{
		FS: db.fs, ReadOnly: cfg.ReadOnly, FormatMajorVersion: pebble.FormatValueSeparation,
		DisableTableStats:       cfg.ReadOnly,
		DisableConsistencyCheck: true, // A missing file then costs only what was in it.
		Cleaner:                 deleter{},
		Logger:                  logger{cfg.Log, db},
		EventListener: &pebble.EventListener{
			DataCorruption: func(info pebble.DataCorruptionInfo) { _ = db.damaged(info.Details) },
			// Pebble never sees a disk error, so this one is in its own records. It would retry for ever.
			BackgroundError: func(err error) { _ = db.damaged(err) },
			// Pebble would panic on a blob file that was already missing when it opened.
			BlobFileRewriteBegin: func(info pebble.BlobFileRewriteInfo) {
				_, err := cfg.FS.Stat(cfg.FS.PathJoin(cfg.Dir, info.Input.DiskFileNum.String()+".blob"))
				_ = db.fs.check(err)
			},
		},
	}
	if cfg.Tune != nil {
		cfg.Tune(options)
	}
	return options
}

// deleter keeps Pebble from reusing old logs, in which deleted records would
// live on. Pebble reuses none if its cleaner is an archiver.
type deleter struct {
	pebble.DeleteCleaner
	archiver
}

// archiver embeds ArchiveCleaner one level deeper, so that deleter gets its marker method but DeleteCleaner's Clean.
type archiver struct{ pebble.ArchiveCleaner }

type logger struct {
	log *slog.Logger
	db  *DB
}

func (l logger) Infof(format string, args ...any) {
	l.log.Debug("store", "note", fmt.Sprintf(format, args...))
}

func (l logger) Errorf(format string, args ...any) { l.Infof(format, args...) }

// Fatalf must not return: Pebble would carry on as if the write had succeeded.
func (l logger) Fatalf(format string, args ...any) {
	l.db.end(l.db.damaged(fmt.Errorf(format, args...)))
	select {}
}
