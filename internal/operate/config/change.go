package config

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Change is the least disruptive way to change a setting of a running daemon.
type Change string

// A setting changes by `catalyst set`, by SIGHUP or by a restart.
const (
	BySet     Change = "set"
	ByReload  Change = "reload"
	ByRestart Change = "restart"
)

// changeOf returns how a setting is changed. The admin port may change only how much is fetched, and never what
// may be reached. That takes the right to write the config file.
func changeOf(name string) Change {
	switch name {
	case "links", "images", "policy", "dry-run", "max-traffic", "min-probability", "refresh-rate", "host-conns", "host-rate",
		"max-rate", "log-level", "speculate-at-once":
		return BySet
	case "http", "icp", "feed", "icap", "admin", "squid", "squid-icp", "allow-peer", "nodes", "node",
		"history-size", "data-dir", "store-size", "save-feed", "log-format":
		return ByRestart
	default:
		return ByReload
	}
}

func (g given) text() string { return strings.Join(g.values, ",") }

func find(table []Setting, name string) (Setting, bool) {
	i := slices.IndexFunc(table, func(s Setting) bool { return s.Name == name })
	if i < 0 {
		return Setting{}, false
	}
	return table[i], true
}

// stored returns the value that the sources give a setting.
func stored(name string, all map[string]given) given {
	if setting, known := find(Table(), name); known {
		return setting.from(all)
	}
	return all[name]
}

// Value returns a setting as it was typed. It is "" for a site that has no value of its own.
func (s *Settings) Value(name string) string {
	if value, changed := s.changed[name]; changed {
		return value
	}
	return stored(name, s.given).text()
}

// ChangeOf returns how a setting is changed, or an error if there is none of that name.
func ChangeOf(name string) (Change, error) {
	if strings.Contains(name, "@") {
		return BySet, checkSiteName(name)
	}
	setting, known := find(Table(), name)
	if !known {
		return "", fmt.Errorf("unknown setting %q; %s", name, Suggest(name, "see `catalyst set --help`"))
	}
	return setting.Change, nil
}

// With returns a copy of s with some settings changed, or an error and no change. It reads no file. An empty
// value takes a site's own setting away.
func (s *Settings) With(changes map[string]string) (*Settings, error) {
	next := *s
	next.changed = map[string]string{}
	maps.Copy(next.changed, s.changed)
	table := next.table()
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		switch change, err := ChangeOf(name); {
		case err != nil:
			return nil, err
		case change == ByReload:
			return nil, fmt.Errorf("%s cannot be set without being saved: use `catalyst set --save`, or change the config file and reload", name)
		case change == ByRestart:
			return nil, fmt.Errorf("%s cannot be set: change it in the config file, and restart catalyst", name)
		}
		if setting, forAll := find(table, name); forAll {
			if err := setting.apply(given{name + " =", []string{changes[name]}}); err != nil {
				return nil, err
			}
		}
		next.changed[name] = strings.TrimSpace(changes[name])
	}
	if err := next.buildSites(); err != nil {
		return nil, err
	}
	return &next, nil
}

// Lasts says whether the present value of a setting outlives a restart, and if not, how to keep it.
func (s *Settings) Lasts(name string) string {
	all, err := s.sources.read() // The admin may have edited the file already.
	if err != nil {
		all = s.given
	}
	value, restart := s.Value(name), stored(name, all)
	if value == restart.text() {
		return "It outlives a restart."
	}
	lost := "It does not outlive a restart, which goes back to " + cmp.Or(restart.text(), "the value for all sites") + ": to keep it, "
	if key, site := SplitName(name); site != "" {
		return lost + "run `catalyst set --save --for " + site + " " + key + "=" + value + "`."
	}
	if source := s.Overrider(name); source != "" {
		return lost + "change serve's " + source + "."
	}
	return lost + "put `" + Line(name, value) + "` in " + cmp.Or(s.sources.file(), s.sources.DefaultFile, "a config file") + "."
}

// Overrider returns the flag or variable that gives a setting in place of the file, or "".
func (s *Settings) Overrider(name string) string {
	if where := s.given[name].where; where == "--"+name || where == Variable(name) {
		return where
	}
	return ""
}

// Line formats a setting as a line of TOML.
func Line(name, value string) string { return name + " = " + scalar(value) }

func scalar(value string) string {
	if regexp.MustCompile(`^(true|false|(0|[1-9]\d*)(\.\d+)?)$`).MatchString(value) {
		return value
	}
	return strconv.Quote(value)
}

func list(values []string) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = strconv.Quote(value)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

// Reread reads the file and the lists again, which may take seconds. Settings that need a restart keep their old values,
// and are named in ignored. The result lacks what With has changed until it is given to KeepChanges.
func (s *Settings) Reread() (next *Settings, ignored []string, err error) {
	all, err := s.sources.read()
	if err == nil {
		quick := s.sources
		quick.SkipDenyLists = true
		_, err = build(quick, all) // Report now any error that would stop the next start.
	}
	if err != nil {
		return nil, nil, err
	}
	for _, setting := range Table() {
		if setting.Change != ByRestart || setting.from(all).text() == setting.from(s.given).text() {
			continue
		}
		ignored = append(ignored, setting.Name)
		if old, was := s.given[setting.Name]; was {
			all[setting.Name] = old
		} else {
			delete(all, setting.Name)
		}
	}
	next, err = build(s.sources, all)
	return next, ignored, err
}

// KeepChanges returns next with what With has changed in s, unless the file has since changed the same setting.
func (s *Settings) KeepChanges(next *Settings) (*Settings, error) {
	kept := maps.Clone(s.changed)
	maps.DeleteFunc(kept, func(name, _ string) bool { return stored(name, next.given).text() != stored(name, s.given).text() })
	return next.With(kept)
}
