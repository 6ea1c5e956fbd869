// Package cookies tells harmless cookies, which do not change the page that a
// site sends, from all others. It goes by their names alone.
package cookies

import (
	_ "embed"
	"errors"
	"regexp"
	"slices"
	"strings"
)

//go:embed harmless.txt
var builtIn string

// List is a set of harmless cookie names. It is safe for concurrent use.
type List struct {
	all, bots names
}

// NewList returns a list of the added names and, if withBuiltIn is set, the built-in ones. The added
// names must have passed CheckName.
func NewList(withBuiltIn bool, added []string) *List {
	var all, bots []string
	if withBuiltIn {
		section := ""
		for line := range strings.Lines(builtIn) {
			line = strings.TrimSpace(line)
			switch {
			case strings.HasPrefix(line, "#"):
			case strings.HasPrefix(line, "["):
				section = line
			case section == "[bot management]":
				bots = append(bots, strings.Fields(line)...)
			default:
				all = append(all, strings.Fields(line)...)
			}
		}
	}
	return &List{all: newNames(slices.Concat(all, bots, added)), bots: newNames(bots)}
}

// CheckName returns an error if name is not a cookie name or pattern, or could match a sign-in cookie by accident.
func CheckName(name string) error {
	const fewestLetters = 3
	if !regexp.MustCompile(`^[\w.%~!*$+|:@\[\]-]{1,100}$`).MatchString(name) {
		return errors.New("use a cookie's name without its value, such as lb_route or _stats_*")
	}
	if strings.Contains(name, "*") && len(strings.ReplaceAll(name, "*", "")) < fewestLetters {
		return errors.New("that could match a sign-in cookie: spell at least three characters of the name")
	}
	return nil
}

// Harmless reports whether a cookie name is on the list.
func (l *List) Harmless(name string) bool { return l.all.has(name) }

// names matches a cookie's name against a list.
type names struct {
	patterns []string // There is one regular expression for each name.
	exact    map[string]bool
	wild     *regexp.Regexp // wild is nil if no name has a wildcard.
}

func newNames(list []string) names {
	n := names{exact: map[string]bool{}}
	translate := strings.NewReplacer(
		".", "[.]", "[", "[[]", "]", "[]]", "$", "[$]", "+", "[+]", "|", "[|]",
		"*", "[^;=]*", "{n}", "[0-9]+", "{hex}", "[0-9A-Fa-f]{4,}", "{id}", "([0-9A-Z]{10}){1,2}",
	)
	var wild []string
	for _, name := range list {
		pattern := translate.Replace(name)
		n.patterns = append(n.patterns, pattern)
		if strings.ContainsAny(name, "*{") {
			wild = append(wild, pattern)
		} else {
			n.exact[name] = true
		}
	}
	if len(wild) > 0 {
		n.wild = regexp.MustCompile("^(" + strings.Join(wild, "|") + ")$")
	}
	return n
}

func (n names) has(name string) bool {
	return n.exact[name] || n.wild != nil && n.wild.MatchString(name)
}
