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
	// A repair keeps the old files in a folder, whose name says how far it has come. So after a crash it can be undone, or go on.
	movingDir  = "moving"  // The files are being moved here, and those outside are old too.
	asideDir   = "aside"   // All are here, and those outside are of a new database that does not list every object yet.
	damagedDir = "damaged" // The new database lists every object, and the intact ones are being copied into it.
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
		if !slices.Contains([]string{formatFile, unsavedFile, movingDir, asideDir, damagedDir, "lost+found"}, e.Name()) {
			err = errors.Join(err, act(e.Name()))
		}
	}
	return err
}

func (f *folder) in(names ...string) string {
	return filepath.Join(append([]string{f.path}, names...)...)
}

func (f *folder) has(name string) bool {
	_, err := os.Stat(f.in(name))
	return err == nil
}

func (f *folder) deleteFiles() error {
	return f.eachFile(func(name string) error { return os.RemoveAll(f.in(name)) })
}

// empty deletes every object.
func (f *folder) empty() error {
	if err := errors.Join(f.dropOld(), f.deleteFiles()); err != nil {
		return err
	}
	return f.mark(false)
}

// dropOld deletes what a repair has set aside.
func (f *folder) dropOld() error {
	return errors.Join(os.RemoveAll(f.in(movingDir)), os.RemoveAll(f.in(asideDir)), os.RemoveAll(f.in(damagedDir)))
}

// step renames the folder of old files, and makes that last.
func (f *folder) step(from, to string) error {
	if err := os.Rename(f.in(from), f.in(to)); err != nil {
		return err
	}
	return f.lock.Sync()
}

// setAside moves Pebble's files to asideDir.
func (f *folder) setAside() error {
	if err := errors.Join(f.dropOld(), os.Mkdir(f.in(movingDir), 0o700)); err != nil {
		return err
	}
	if err := f.eachFile(func(name string) error { return os.Rename(f.in(name), f.in(movingDir, name)) }); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return errors.Join(f.checkFormat(), f.step(movingDir, asideDir)) // The damage may be that someone has emptied the folder.
}

// undoSetAside puts the old files back, if a repair was cut short before the new database listed every object.
func (f *folder) undoSetAside() error {
	if f.has(asideDir) {
		if err := errors.Join(f.deleteFiles(), f.step(asideDir, movingDir)); err != nil {
			return err
		}
	}
	entries, _ := os.ReadDir(f.in(movingDir))
	for _, e := range entries {
		if err := os.Rename(f.in(movingDir, e.Name()), f.in(e.Name())); err != nil {
			return err
		}
	}
	return os.RemoveAll(f.in(movingDir))
}
