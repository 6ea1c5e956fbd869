package config

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// Origin is a setting as a line of TOML, with where its value came from.
type Origin struct{ Name, Value, Line, From string }

// Origins returns every setting that has a value. A password is hidden.
func (s *Settings) Origins() (all []Origin) {
	for _, setting := range Table() {
		g := setting.from(s.given)
		if g.values == nil {
			continue
		}
		o := Origin{Name: setting.Name, Value: shown(setting.Name, g.text()), From: "default"}
		o.Line = Line(o.Name, o.Value)
		if setting.Kind == Repeated {
			o.Line = o.Name + " = " + list(g.values)
		}
		if _, given := s.given[setting.Name]; given {
			o.From, _, _ = strings.Cut(g.where, ": ")
		}
		all = append(all, o)
	}
	own := s.ownValues()
	for _, name := range slices.Sorted(maps.Keys(own)) {
		key, site := SplitName(name)
		from, _, _ := strings.Cut(own[name].where, ": ")
		all = append(all, Origin{name, own[name].text(), Line(sitesTable+"."+strconv.Quote(site)+"."+key, own[name].text()), from})
	}
	return all
}

// Shown is like Value, but hides a password.
func (s *Settings) Shown(name string) string { return shown(name, s.Value(name)) }

func shown(name, value string) string {
	if name == "parent-proxy" {
		return withoutPassword(value)
	}
	return value
}

// withoutPassword hides the password of a proxy's address, which need not be a URL.
func withoutPassword(address string) string {
	if u, err := url.Parse(address); err == nil && u.User != nil {
		return u.Redacted()
	}
	return address[strings.LastIndexByte(address, '@')+1:]
}

// Warnings returns what is likely a mistake, though it is no error. Environ is as from os.Environ.
func (s *Settings) Warnings(environ []string) (warnings []string) {
	// The tests find their data by the last of these.
	known := []string{Variable("config"), Variable("squid-conf"), Variable("data")}
	for _, setting := range Table() {
		known = append(known, Variable(setting.Name))
	}
	for _, pair := range environ {
		variable, _, _ := strings.Cut(pair, "=")
		if name, ours := strings.CutPrefix(strings.ToUpper(variable), Variable("")); ours && !slices.Contains(known, variable) {
			hint := Suggest(strings.ReplaceAll(name, "_", "-"), "`catalyst serve --help-all` lists the settings")
			warnings = append(warnings, variable+" is no setting's variable, and is ignored; "+hint)
		}
	}
	const tiny = 1_000_000
	if size := s.Value("store-size"); s.StoreSize < tiny && strings.Trim(size, "0123456789") == "" {
		warnings = append(warnings, "store-size = "+size+" is in bytes, which holds almost nothing; give a unit, such as "+size+"MB")
	}
	return append(warnings, s.listWarnings...)
}
