package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"github.com/catalyst/catalyst/internal/base/textfile"
	"github.com/catalyst/catalyst/internal/keep/database"
)

const (
	formatVersion = 1
	// formatFile holds the version, so that a newer store is refused before Pebble has touched it.
	formatFile = "FORMAT"
	// unsavedFile is formatFile renamed, which works even on a full disk. It means that the files may hold
	// invalidated objects, so none may be served after a restart.
	unsavedFile = "UNSAVED"
	// damagedDir holds Pebble's files while the intact objects are copied out of them.
	damagedDir = "damaged"
)

// folder is the store's directory, with its lock and the files that are not Pebble's.
type folder struct {
	path string
	lock *os.File

	mu      sync.Mutex
	unsaved bool
}

// openFolder creates and locks a folder, and refuses one of a newer format.
func openFolder(path string) (*folder, error) {
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, err
	}
	lock, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	f := &folder{path: path, lock: lock}
	if errors.Is(syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
		err = database.ErrLocked
	} else {
		err = f.checkFormat()
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return f, nil
}

// newerFormatError is the version of a store that a later catalyst wrote.
type newerFormatError int

func (e newerFormatError) Error() string {
	return fmt.Sprintf("it has format %d, and this catalyst reads format %d", int(e), formatVersion)
}

// versionOf returns the version of the store in a folder, or zero if it states none.
func versionOf(path string) (version int, unsaved bool) {
	text, err := os.ReadFile(filepath.Join(path, unsavedFile))
	unsaved = err == nil
	if !unsaved {
		text, _ = os.ReadFile(filepath.Join(path, formatFile))
	}
	version, _ = strconv.Atoi(strings.TrimSpace(string(text)))
	return version, unsaved
}

func (f *folder) checkFormat() error {
	version, unsaved := versionOf(f.path)
	f.unsaved = unsaved
	switch {
	case version > formatVersion:
		return newerFormatError(version)
	case version == formatVersion || unsaved:
		return nil
	default:
		return textfile.Write(filepath.Join(f.path, formatFile), fmt.Sprintln(formatVersion))
	}
}

// mark records on disk whether some removals are unsaved.
func (f *folder) mark(unsaved bool) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.unsaved == unsaved {
		return nil
	}
	from, to := formatFile, unsavedFile
	if !unsaved {
		from, to = to, from
	}
	err := os.Rename(filepath.Join(f.path, from), filepath.Join(f.path, to))
	if errors.Is(err, fs.ErrNotExist) { // Someone has emptied the folder.
		err = textfile.Write(filepath.Join(f.path, to), fmt.Sprintln(formatVersion))
	}
	if err != nil {
		return err
	}
	f.unsaved = unsaved
	return f.lock.Sync()
}

// eachFile calls act for each of Pebble's files in the folder.
func (f *folder) eachFile(act func(name string) error) error {
	entries, err := os.ReadDir(f.path)
	for _, e := range entries {
		if !slices.Contains([]string{formatFile, unsavedFile, damagedDir, "lost+found"}, e.Name()) {
			err = errors.Join(err, act(e.Name()))
		}
	}
	return err
}

// empty deletes every object.
func (f *folder) empty() error {
	if err := errors.Join(f.dropDamaged(), f.eachFile(func(name string) error { return os.RemoveAll(filepath.Join(f.path, name)) })); err != nil {
		return err
	}
	return f.mark(false)
}

func (f *folder) damagedPath() string { return filepath.Join(f.path, damagedDir) }

func (f *folder) dropDamaged() error { return os.RemoveAll(f.damagedPath()) }

// setAside moves Pebble's files to damagedDir.
func (f *folder) setAside() error {
	if err := errors.Join(f.dropDamaged(), os.Mkdir(f.damagedPath(), 0o700)); err != nil {
		return err
	}
	return f.eachFile(func(name string) error {
		return os.Rename(filepath.Join(f.path, name), filepath.Join(f.damagedPath(), name))
	})
}
