package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// Save writes settings to the config file, and returns its path. Each replaces the whole of the old value, and only a
// list may have several. It keeps the file's other lines, its comments, its owner and its mode. After an error the file is as it was.
func (s *Settings) Save(changes map[string][]string) (string, error) {
	changes, reloads, err := s.prepare(changes)
	if err != nil {
		return "", err
	}
	named := cmp.Or(s.sources.file(), s.sources.DefaultFile)
	path, _ := filepath.EvalSymlinks(named)
	path = cmp.Or(path, named)
	// The file is replaced, so the lock is on its folder. Without one, two commands at once would each drop the other's line.
	if folder, err := os.Open(filepath.Dir(path)); err == nil {
		defer folder.Close()
		for errors.Is(syscall.Flock(int(folder.Fd()), syscall.LOCK_EX), syscall.EINTR) {
			continue
		}
	}
	old, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("nothing was changed: %w", err)
	}
	text := string(old)
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		text = withValue(text, name, tomlValue(name, changes[name]))
	}
	err = replaceFile(path, text, func(written string) error {
		saved, err := readFile(written, Table(), nil)
		if _, before := readFile(path, Table(), nil); err != nil && before == nil { // Only the edit has made it unreadable.
			err = errors.New(`its sites cannot be edited as they are written: give each a table, as in [sites."example.org"]`)
		}
		for name, values := range changes {
			if err == nil && !slices.Equal(saved[name].values, values) {
				err = fmt.Errorf("its line for %s cannot be edited", name)
			}
		}
		if err == nil && reloads { // A reload takes the whole file or nothing.
			_, err = build(Sources{Getenv: s.sources.Getenv}, saved)
		}
		if err != nil {
			return errors.New(strings.ReplaceAll(err.Error(), written, named))
		}
		return nil
	})
	if err != nil {
		return "", fmt.Errorf("nothing was changed, since %s could not be saved: %w", named, err)
	}
	return named, nil
}

// prepare checks the changes, and returns them as the file will give them back. It reports whether any needs a reload.
func (s *Settings) prepare(changes map[string][]string) (prepared map[string][]string, reloads bool, err error) {
	prepared = map[string][]string{}
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		change, err := ChangeOf(name)
		if err != nil {
			return nil, false, err
		}
		setting, _ := find(new(Settings).table(), name)
		values := changes[name]
		if setting.Kind == List {
			values = strings.Split(strings.Join(values, ","), ",")
		} else if setting.Kind != Repeated {
			values = values[len(values)-1:]
		}
		if change == ByReload {
			reloads = true
		} else if _, err := s.With(map[string]string{name: strings.Join(values, ",")}); err != nil {
			return nil, false, err
		}
		if prepared[name], err = setting.tidy(values); err != nil {
			return nil, false, err
		}
		if change == ByReload {
			if err := setting.apply(given{name + " =", prepared[name]}); err != nil {
				return nil, false, err
			}
		}
	}
	return prepared, reloads, nil
}

// tidy drops empty values, and makes a path absolute, since one in the file is relative to the file.
func (setting Setting) tidy(values []string) (tidied []string, err error) {
	for _, value := range values {
		if value = strings.TrimSpace(value); value == "" {
			continue
		}
		if setting.isPath {
			if value, err = filepath.Abs(value); err != nil {
				return nil, err
			}
		}
		tidied = append(tidied, value)
	}
	return tidied, nil
}

// tomlValue returns "" for no value, which removes a setting's line.
func tomlValue(name string, values []string) string {
	switch setting, _ := find(Table(), name); {
	case len(values) == 0:
		return ""
	case setting.Kind == List || setting.Kind == Repeated:
		return list(values)
	default:
		return scalar(values[0])
	}
}

// replaceFile writes text beside path, and moves it into place if check accepts it.
func replaceFile(path, text string, check func(written string) error) error {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if errors.Is(err, fs.ErrNotExist) {
		return errors.New("its folder does not exist. Make that, or give --config the file that catalyst reads")
	} else if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.WriteString(text)
	mode := fs.FileMode(0o644)
	if info, missing := os.Stat(path); missing == nil {
		mode = info.Mode().Perm()
		if owner, ok := info.Sys().(*syscall.Stat_t); ok {
			err = errors.Join(err, f.Chown(int(owner.Uid), int(owner.Gid)))
		}
	}
	if err := errors.Join(err, f.Chmod(mode), f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := check(f.Name()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}
