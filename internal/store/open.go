package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/catalyst/catalyst/internal/httpcache"
	"github.com/catalyst/catalyst/internal/index"
	"github.com/catalyst/catalyst/internal/textfile"
)

// The version is in a file of its own, so that a newer store is refused
// before Pebble has touched it.
const (
	formatVersion = 1
	formatFile    = "FORMAT"
)

// Open opens or creates the store, and rebuilds its index.
func Open(cfg Config) (*Store, error) {
	s := &Store{cfg: cfg, dirty: map[id]bool{}, failed: make(chan error, 1), closing: make(chan struct{})}
	s.reads.patience, s.writes.patience = readPatience, writePatience
	s.index = index.New(cfg.Size, func(i id) { s.dirty[i] = true })
	if err := checkFormat(cfg.Dir); err != nil {
		return nil, err
	}
	opened := make(chan error, 1)
	go func() { opened <- s.open() }() // Fatalf does not return
	select {
	case err := <-s.failed:
		return nil, err
	case err := <-opened:
		if err != nil {
			return nil, explain(cfg.Dir, err)
		}
	}
	s.opened.Store(true)
	s.full.Store(s.room() < 1)
	s.janitor.Go(s.tidy)
	s.janitor.Go(s.reclaim)
	return s, nil
}

func checkFormat(dir string) error {
	path := filepath.Join(dir, formatFile)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		text = fmt.Appendln(nil, formatVersion)
		err = textfile.Write(path, string(text))
	}
	if err != nil {
		return explain(dir, err)
	}
	switch version, _ := strconv.Atoi(strings.TrimSpace(string(text))); {
	case version > formatVersion:
		return fmt.Errorf("the store in %s has format %d, and this catalyst reads format %d: upgrade catalyst, or give another --data-dir", dir, version, formatVersion)
	case version != formatVersion:
		return explain(dir, fmt.Errorf("%s holds no version", formatFile))
	default:
		return nil
	}
}

// explain adds the cure to an error of the store as a whole.
func explain(dir string, err error) error {
	cause, _, _ := strings.Cut(err.Error(), "\n")
	switch {
	case errors.Is(err, syscall.EAGAIN) || strings.Contains(cause, "lock held"):
		return fmt.Errorf("the store in %s is locked by another catalyst: stop that one, or give another --data-dir", dir)
	case errors.Is(err, syscall.ENOSPC) || strings.Contains(cause, syscall.ENOSPC.Error()):
		return fmt.Errorf("the disk that holds %s is full: free some space, or give another --data-dir", dir)
	case errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.ENOTDIR):
		return fmt.Errorf("cannot use the store (%s): run as its owner, or give another --data-dir", cause)
	default:
		return fmt.Errorf("the store in %s is damaged or corrupt (%s); nothing was deleted. It holds only copies and click history: to start afresh, run `mv %[1]s %[1]s.damaged`", dir, cause)
	}
}

func (s *Store) fail(err error) {
	select {
	case s.failed <- explain(s.cfg.Dir, err):
	default:
	}
}

func (s *Store) open() (err error) {
	options := &pebble.Options{
		FS:                 vfs.OnDiskFull(s.cfg.FS, s.awaitRoom),
		FormatMajorVersion: pebble.FormatValueSeparation,
		MemTableSize:       uint64(min(max(s.cfg.Size/64, 1<<20), 16<<20)),
		CacheSize:          48 << 20, // the memtables count toward it
		Cleaner:            deleter{},
		Logger:             logger{s},
		EventListener: &pebble.EventListener{
			DataCorruption:  func(info pebble.DataCorruptionInfo) { s.fail(info.Details) },
			BackgroundError: func(err error) { s.cfg.Log.Warn("store", "error", err) },
		},
	}
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	// Compactions for the tree's shape go before those that free the disk. At
	// Pebble's thresholds, fast churn keeps one always due, and starves reclaim.
	options.L0CompactionThreshold, options.L0StopWritesThreshold = 24, 64
	// Bodies stay in the files that they were first written to, so compaction moves
	// only keys, and evicting the oldest empties whole files.
	options.Experimental.EnableColumnarBlocks = func() bool { return true }
	options.Experimental.ValueSeparationPolicy = func() pebble.ValueSeparationPolicy {
		return pebble.ValueSeparationPolicy{
			Enabled: true, MinimumSize: 256, MaxBlobReferenceDepth: 1000, RewriteMinimumAge: time.Second, TargetGarbageRatio: 0.08,
		}
	}
	if s.db, err = pebble.Open(s.cfg.Dir, options); err != nil {
		return err
	}
	if err := s.load(); err != nil {
		return errors.Join(err, s.db.Close())
	}
	return nil
}

func (s *Store) load() (err error) {
	defer func() { s.admitted = s.index.Size() }()
	s.index.Load(func(add func(id, index.Entry) bool) {
		err = s.eachEntry(func(i id, e index.Entry) {
			if e.Is(httpcache.Once) {
				s.dirty[i] = true // its readers are forgotten, and it may have been served
			} else {
				add(i, e)
			}
		})
	}, time.Now())
	return err
}

// Close writes what is pending. It gives up on a disk that does not answer.
func (s *Store) Close() error {
	close(s.closing)
	done := make(chan error, 1)
	go func() {
		s.janitor.Wait()
		s.reads.close()
		s.writes.close()
		done <- errors.Join(s.flush(), s.db.Close())
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(5 * writePatience):
		return fmt.Errorf("close the store: %w", ErrStalled)
	}
}

// deleter keeps Pebble from reusing old logs, in which forgotten history would
// live on. Pebble reuses none if its cleaner is an archiver.
type deleter struct {
	pebble.DeleteCleaner
	archiver
}

// archiver is one level deeper, so that it lends its mark and not its methods.
type archiver struct{ pebble.ArchiveCleaner }

type logger struct{ s *Store }

func (l logger) Infof(format string, args ...any) {
	l.s.cfg.Log.Debug("store", "note", fmt.Sprintf(format, args...))
}

func (l logger) Errorf(format string, args ...any) {
	l.s.cfg.Log.Warn("store", "error", fmt.Sprintf(format, args...))
}

// Fatalf must not return: Pebble would carry on as if the write had succeeded.
func (l logger) Fatalf(format string, args ...any) {
	l.s.fail(fmt.Errorf(format, args...))
	select {}
}
