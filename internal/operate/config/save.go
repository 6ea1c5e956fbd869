package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
)

// Save writes changes that With accepts to the config file, and returns its path. It keeps the file's other lines, its
// comments, its owner and its mode. After an error the file is as it was.
func (s *Settings) Save(changes map[string]string) (string, error) {
	if _, err := s.With(changes); err != nil {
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
		text = withLine(text, name, strings.TrimSpace(changes[name]))
	}
	err = replaceFile(path, text, func(written string) error {
		saved, err := readFile(written, Table(), nil)
		for name, value := range changes {
			if err == nil && saved[name].text() != strings.TrimSpace(value) {
				err = fmt.Errorf("its line for %s cannot be edited", name)
			}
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

// withLine replaces the value on a setting's line, or adds a line.
func withLine(text, name, value string) string {
	line := Line(name, value)
	key := regexp.MustCompile(`(?m)^(\x{feff}?[ \t]*["']?` + strings.ReplaceAll(name, "-", "[-_]") +
		`["']?[ \t]*=[ \t]*)("[^"\n]*"|'[^'\n]*'|[^\s#]+)`)
	if at := key.FindStringSubmatchIndex(text); at != nil {
		return text[:at[3]] + strings.TrimPrefix(line, name+" = ") + text[at[1]:]
	}
	ending := "\n"
	if strings.Contains(text, "\r\n") {
		ending = "\r\n"
	}
	if text != "" && !strings.HasSuffix(text, "\n") {
		text += ending
	}
	return text + line + ending
}

// replaceFile writes text beside path, and moves it into place if check accepts it.
func replaceFile(path, text string, check func(written string) error) error {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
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
