package squidconf

import (
	"cmp"
	"slices"
	"strings"
)

// An access list is named by the words that its rules start with, such as "always_direct" or "adaptation_access av".
// In each, the first rule that matches wins, and if none does Squid takes the opposite of the last.

// list returns the rules of an access list. Their arguments are the action and the ACL names.
func (ds directives) list(name string) (rules directives) {
	directiveName, key, keyed := strings.Cut(name, " ")
	for _, d := range ds.named(directiveName) {
		if keyed && strings.EqualFold(d.arg(0), key) {
			d.args = d.args[1:]
		} else if keyed {
			continue
		}
		rules = append(rules, d)
	}
	return rules
}

// from returns the arguments from the one at index i on.
func (d directive) from(i int) []string { return d.args[min(len(d.args), i):] }

// order says that one of our lines must come before one of the admin's.
type order struct {
	ours   string
	theirs directive
}

// require writes lines on which safety or the helper depends, and which doctor therefore looks for as they are.
func (w *writer) require(why, format string, args ...any) {
	before := w.text.Len()
	w.line(why, format, args...)
	for line := range strings.Lines(w.text.String()[before:]) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			w.required = append(w.required, line)
		}
	}
}

// first writes rules that must lead an access list.
func (w *writer) first(why, list string, rules ...string) {
	var before directive
	if theirs := w.have.list(list); len(theirs) > 0 {
		before = theirs[0]
	}
	w.ahead(why, list, before, rules...)
}

// exempt is like first, for rules that are needed only if the admin has the list.
func (w *writer) exempt(why, list string, rules ...string) {
	if len(w.have.list(list)) > 0 {
		w.first(why, list, rules...)
	}
}

// ahead writes rules of an access list that must come before one of the admin's, unless that is zero.
func (w *writer) ahead(why, list string, before directive, rules ...string) {
	text := list + " " + strings.Join(rules, "\n"+list+" ")
	w.require(why, "%s", strings.ReplaceAll(text, "@", w.name))
	if before.file != "" {
		w.orders = append(w.orders, order{w.required[len(w.required)-1], before})
	}
	// Should the block be put after the admin's rules, the list must still have their default.
	ours, _, _ := strings.Cut(rules[len(rules)-1], " ")
	last := map[string]string{"http_access": "allow"}[list]
	if theirs := w.have.list(list); len(theirs) > 0 {
		last = theirs[len(theirs)-1].arg(0)
	}
	if cmp.Or(last, ours) != ours {
		w.text.WriteString("# This matches nothing, and keeps the list's default.\n" + list + " " + last + " !all\n")
	}
}

// uses notes that our lines name the admin's ACLs, which must then be defined before them, and returns the names.
func (w *writer) uses(terms []string) string {
	for _, term := range terms {
		lines := w.have.definitions(strings.TrimPrefix(term, "!"))
		builtIn := slices.ContainsFunc(lines, func(d directive) bool { return d.file == "" })
		if len(lines) > 0 && !builtIn && !slices.ContainsFunc(w.needed, lines[0].is) {
			w.needed = append(w.needed, lines[0])
		}
	}
	return strings.Join(terms, " ")
}

// values writes an ACL on as many lines as its values need.
func values(acl string, all []string) string {
	const width = 120
	var lines []string
	for _, value := range all {
		if len(lines) == 0 || len(lines[len(lines)-1])+len(value) >= width {
			lines = append(lines, acl)
		}
		lines[len(lines)-1] += " " + value
	}
	return strings.Join(lines, "\n")
}
