package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"
	"github.com/xrash/smetrics"
	"golang.org/x/sys/unix"

	"github.com/catalyst/catalyst/internal/base/textfile"
)

// readFile returns the values in a TOML file by setting name. A key may be spelled with underscores.
func readFile(path string, table []Setting, only []string) (map[string]given, error) {
	found := map[string]given{}
	if path == "" {
		return found, nil
	}
	text, err := readLines(path, only)
	if err != nil {
		return nil, fmt.Errorf("--config: %w", err)
	}
	var keys map[string]any
	if err := toml.Unmarshal([]byte(text), &keys); err != nil {
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := syntax.Position()
			path += ":" + strconv.Itoa(line)
		}
		return nil, fmt.Errorf(`%s: %w; write lines such as links = 5 and store-size = "2GB"`, path, err)
	}
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if key == sitesTable {
			if err := readSites(path, text, keys[key], found); err != nil {
				return nil, err
			}
			continue
		}
		name, where := strings.ReplaceAll(key, "_", "-"), fmt.Sprintf("%s:%d", path, lineOf(text, key))
		setting, known := find(table, name)
		if !known {
			return nil, fmt.Errorf("%s: unknown key %q; %s", where, key,
				Suggest(name, "the keys are the flags of `catalyst serve --help-all`, and the only tables are those of sites"))
		}
		if _, twice := found[name]; twice {
			return nil, fmt.Errorf("%s: %s is given twice; keep one", where, name)
		}
		values, err := setting.texts(keys[key], filepath.Dir(path))
		if err != nil {
			return nil, fmt.Errorf("%s: %s: %w", where, key, err)
		}
		found[name] = given{where + ": " + key + " =", values}
	}
	return found, nil
}

// readLines returns a file's text. If keys are given, all other lines are blanked, which keeps the line
// numbers.
func readLines(path string, keys []string) (string, error) {
	if keys == nil {
		return textfile.Read(path)
	}
	text, err := textfile.ReadBytes(path)
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		if key, _, _ := strings.Cut(line, "="); !slices.Contains(keys, strings.ReplaceAll(strings.Trim(key, " \t\"'"), "_", "-")) {
			lines[i] = ""
		}
	}
	return strings.Join(lines, "\n"), err
}

// texts converts a TOML value to the strings that a flag would take.
func (setting Setting) texts(value any, dir string) ([]string, error) {
	list, isList := value.([]any)
	if !isList {
		list = []any{value}
	} else if setting.Kind != List && setting.Kind != Repeated {
		return nil, errors.New("give one value, not a list")
	}
	var texts []string
	for _, item := range list {
		switch item.(type) {
		case string, int64, float64, bool:
		default:
			return nil, errors.New("give a number, true, false or a text in quotes")
		}
		text := fmt.Sprint(item)
		if setting.isPath && text != "" && !filepath.IsAbs(text) {
			text = filepath.Join(dir, text)
		}
		texts = append(texts, text)
	}
	return texts, nil
}

func lineOf(text, key string) int {
	at := regexp.MustCompile(`(?m)^[ \t\["']*` + regexp.QuoteMeta(key) + `[ \t"']*[=.\]]`).FindStringIndex(text)
	if at == nil {
		return 1
	}
	return 1 + strings.Count(text[:at[0]], "\n")
}

// Suggest names the setting that is closest to a mistyped name. If none is close, it returns otherwise.
func Suggest(name, otherwise string) string {
	best := 3 // A suggestion must be fewer edits away than this.
	for _, s := range Table() {
		if edits := smetrics.WagnerFischer(strings.ToLower(name), s.Name, 1, 1, 1); edits < best && edits < len(name)/2+1 {
			best, otherwise = edits, "did you mean "+s.Name+"?"
		}
	}
	return otherwise
}

// FilesChangedSince reports whether the config file or a file that it names has changed since then, if only in its
// owner or mode, or whether the folder of one has.
func (s *Settings) FilesChangedSince(then time.Time) bool {
	paths := []string{cmp.Or(s.sources.file(), s.sources.DefaultFile)}
	for _, setting := range Table() {
		if strings.Contains(setting.Usage, "`FILE`") && setting.Change != ByRestart {
			paths = append(paths, setting.from(s.given).values...)
		}
	}
	changed := func(path string) bool {
		var info unix.Stat_t
		return unix.Stat(path, &info) == nil && time.Unix(info.Ctim.Unix()).After(then)
	}
	return slices.ContainsFunc(paths, func(path string) bool { return path != "" && (changed(path) || changed(filepath.Dir(path))) })
}
