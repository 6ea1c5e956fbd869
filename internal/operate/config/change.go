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

// changeOf returns how a setting is changed. `catalyst set` may change only how much is fetched, and never what
// may be reached.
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

// Value returns a setting as it was typed.
func (s *Settings) Value(name string) string {
	setting, _ := find(Table(), name)
	return cmp.Or(s.changed[name], setting.from(s.given).text())
}

// With returns a copy of s with some settings changed, or an error and no change. It reads no file.
func (s *Settings) With(changes map[string]string) (*Settings, error) {
	next := *s
	next.changed = map[string]string{}
	maps.Copy(next.changed, s.changed)
	table := next.table()
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		setting, known := find(table, name)
		switch {
		case !known:
			return nil, fmt.Errorf("unknown setting %q; %s", name, Suggest(name, "see `catalyst set --help`"))
		case setting.Change == ByReload:
			return nil, fmt.Errorf("%s cannot be set: change it in the config file, and send serve a SIGHUP", name)
		case setting.Change == ByRestart:
			return nil, fmt.Errorf("%s cannot be set: change it in the config file, and restart serve", name)
		}
		if err := setting.apply(given{name + " =", []string{changes[name]}}); err != nil {
			return nil, err
		}
		next.changed[name] = strings.TrimSpace(changes[name])
	}
	return &next, nil
}

// Lasts says whether the present value of a setting outlives a restart, and if not, how to keep it.
func (s *Settings) Lasts(name string) string {
	all, err := s.sources.read() // The admin may have edited the file already.
	if err != nil {
		all = s.given
	}
	setting, _ := find(Table(), name)
	value, stored := s.Value(name), setting.from(all)
	if value == stored.text() {
		return "It outlives a restart, which gives the same value."
	}
	lost := "It does not outlive a restart, which goes back to " + stored.text() + ": to keep it, "
	if stored.where == "--"+name || stored.where == Variable(name) {
		return lost + "change serve's " + stored.where + "."
	}
	return lost + "put `" + Line(name, value) + "` in " + cmp.Or(s.sources.file(), s.sources.DefaultFile, "a config file") + "."
}

// Line formats a setting as a line of TOML.
func Line(name, value string) string {
	if !regexp.MustCompile(`^(true|false|(0|[1-9]\d*)(\.\d+)?)$`).MatchString(value) {
		value = strconv.Quote(value)
	}
	return name + " = " + value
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
	for _, setting := range Table() {
		if setting.from(next.given).text() != setting.from(s.given).text() {
			delete(kept, setting.Name)
		}
	}
	return next.With(kept)
}
