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

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/parser"
)

// Sources are where settings come from, in order of precedence. A list from one source replaces that from
// another; it does not add to it.
type Sources struct {
	Flags  map[string][]string
	Getenv func(string) string // Getenv may be nil.
	File   string              // File may be empty.
	// DefaultFile is read if no other is named and it exists.
	DefaultFile string
	// SkipDenyLists leaves those files unread, for a command that judges no link. They can take seconds to read.
	SkipDenyLists bool

	only []string // If only is set, no other key of the file is read.
}

// Only loads the named settings and ignores errors in all others. Each must be on one line of the file.
func (src Sources) Only(names ...string) (*Settings, error) {
	part := src
	part.only = names
	all, err := part.read()
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(all, func(name string, _ given) bool { return !slices.Contains(names, name) })
	return build(src, all)
}

// Whole loads all the settings from the sources that Only read in part.
func (s *Settings) Whole() (*Settings, error) { return Load(s.sources) }

// given is the values of one setting, with where they were typed.
type given struct {
	where  string
	values []string
}

// Variable returns the name of a setting's environment variable.
func Variable(name string) string {
	return "CATALYST_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
}

// Load returns the settings. Its error is one line that names a bad setting and says how to correct it.
func Load(src Sources) (*Settings, error) {
	all, err := src.read()
	if err != nil {
		return nil, err
	}
	return build(src, all)
}

func (src Sources) getenv(name string) string {
	if src.Getenv == nil {
		return ""
	}
	return src.Getenv(name)
}

// file returns the path of the TOML file, or "".
func (src Sources) file() string {
	if _, err := os.Stat(src.DefaultFile); errors.Is(err, fs.ErrNotExist) {
		src.DefaultFile = ""
	}
	return cmp.Or(src.File, src.getenv(Variable("config")), src.DefaultFile)
}

// read returns the values of each setting that is given, from the source that takes precedence.
func (src Sources) read() (map[string]given, error) {
	table := Table()
	all, err := readFile(src.file(), table, src.only)
	if err != nil {
		return nil, err
	}
	for _, setting := range table {
		if values := src.Flags[setting.Name]; values != nil {
			all[setting.Name] = given{"--" + setting.Name, values}
		} else if value := src.getenv(Variable(setting.Name)); value != "" {
			all[setting.Name] = given{Variable(setting.Name), []string{value}}
		}
	}
	return all, nil
}

// from returns the setting's values among those given, or its default.
func (setting Setting) from(all map[string]given) given {
	g, ok := all[setting.Name]
	if !ok && setting.Default != "" {
		return given{"the default of --" + setting.Name, []string{setting.Default}}
	}
	return g
}

func build(src Sources, all map[string]given) (*Settings, error) {
	s := &Settings{sources: src, given: all}
	for _, setting := range s.table() {
		if err := setting.apply(setting.from(all)); err != nil {
			return nil, err
		}
	}
	s.Rules.AnySite = s.Scope == "any"
	s.DataDir = cmp.Or(s.DataDir, defaultDataDir(src.getenv))
	s.Harmless = cookies.NewList(s.BuiltInCookies, s.HarmlessCookies)
	if s.ThroughSquid && s.ParentProxy != nil {
		return nil, errors.New("--through-squid and --parent-proxy are two routes for the same fetches: choose one")
	}
	var badList error
	if !s.ownPublishers {
		_, badList = s.Rules.Publishers.AddList(strings.Lines(pagelinks.Publishers))
	}
	p, err := parser.New(s.SkipSelectors, s.PreferSelectors)
	s.Rules.NoQueries = !s.PageQueries
	s.Extractor = pagelinks.Extractor{Parser: p, Rules: pagelinks.NewRules(s.Rules)}
	return s, cmp.Or(badList, err, s.pairSquids(), s.joinNodes(), s.buildSites())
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
