package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/catalyst/catalyst/internal/rules"
)

// Sources are where settings come from, the strongest first. A stronger source
// replaces a list; it does not add to it.
type Sources struct {
	Flags  map[string][]string
	Getenv func(string) string // may be nil
	File   string              // may be empty
	// DefaultFile is read if no other is named and it exists.
	DefaultFile string
}

// given is the values of one setting, with where they were typed.
type given struct {
	where  string
	values []string
}

// Variable returns the name of a setting in the environment.
func Variable(name string) string {
	return "CATALYST_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
}

// Load returns the settings, or one line that names a bad one and its cure.
func Load(src Sources) (*Settings, error) {
	s := &Settings{}
	if src.Getenv == nil {
		src.Getenv = func(string) string { return "" }
	}
	if _, err := os.Stat(src.DefaultFile); errors.Is(err, fs.ErrNotExist) {
		src.DefaultFile = ""
	}
	table := s.table()
	inFile, err := readFile(cmp.Or(src.File, src.Getenv(Variable("config")), src.DefaultFile), table)
	if err != nil {
		return nil, err
	}
	for _, setting := range table {
		g, ok := inFile[setting.Name]
		if values := src.Flags[setting.Name]; values != nil {
			g = given{"--" + setting.Name, values}
		} else if value := src.Getenv(Variable(setting.Name)); value != "" {
			g = given{Variable(setting.Name), []string{value}}
		} else if !ok && setting.Default != "" {
			g = given{"the default of --" + setting.Name, []string{setting.Default}}
		}
		if err := setting.apply(g); err != nil {
			return nil, err
		}
	}
	s.Rules.AnySite = s.Scope == "any"
	s.DataDir = cmp.Or(s.DataDir, defaultDataDir(src.Getenv))
	if !s.ownPublishers {
		err = s.Rules.Publishers.AddList(rules.Publishers)
	}
	return s, err
}

func (setting Setting) apply(g given) error {
	values := g.values
	if setting.Kind == List {
		values = strings.FieldsFunc(strings.Join(values, ","), func(r rune) bool { return r == ',' })
	}
	for _, value := range values {
		if err := setting.set(strings.TrimSpace(value)); err != nil {
			if _, afterPassword, found := strings.Cut(value, "@"); found && setting.Name == "parent-proxy" {
				value = "…@" + afterPassword
			}
			return fmt.Errorf("%s %q: %w", g.where, value, err)
		}
	}
	return nil
}

func defaultDataDir(getenv func(string) string) string {
	if os.Geteuid() == 0 || getenv("HOME") == "" {
		return "/var/lib/catalyst"
	}
	return filepath.Join(cmp.Or(getenv("XDG_STATE_HOME"), filepath.Join(getenv("HOME"), ".local", "state")), "catalyst")
}
