package cookies

import (
	"maps"
	"slices"
	"strings"
)

// HeaderPatterns returns POSIX regular expressions that all match a Cookie field if, and only if, it holds only harmless
// cookies. There is none if the list is empty. They have no space or quote, so that squid.conf can hold them.
//
// Each is kept within limit bytes if that can be done. The names are then dealt into groups by how they start. A group's
// expression checks the cookies that start as its names do, and lets through those that another group will check.
func (l *List) HeaderPatterns(limit int) (patterns []string) {
	if len(l.all.patterns) == 0 {
		return nil
	}
	if whole := everyCookie(l.all.patterns, nil); len(whole) <= limit {
		return []string{whole}
	}
	room := limit / 3 // The names stand twice, and so do the starts of the others.
	var wild []string
	byStart := map[string][]string{}
	deal(slices.Compact(slices.Sorted(slices.Values(l.all.patterns))), "", room, byStart, &wild)
	starts := slices.Sorted(maps.Keys(byStart))
	pattern := func(from, to int) string {
		names := slices.Clone(wild)
		for _, start := range starts[from:to] {
			names = append(names, byStart[start]...)
		}
		var others []string
		for _, start := range slices.Concat(starts[:from], starts[to:]) {
			others = append(others, distinct(start, starts[from:to]))
		}
		return everyCookie(names, slices.Compact(others))
	}
	for from, to := 0, 1; from == 0 || from < len(starts); from, to = to, to+1 {
		for to < len(starts) && len(pattern(from, to+1)) <= limit {
			to++
		}
		patterns = append(patterns, pattern(from, min(to, len(starts))))
	}
	return patterns
}

// SetPatterns returns expressions of the same kind, of which one matches a Set-Cookie field if its cookie is harmless.
func (l *List) SetPatterns(limit int) (patterns []string) {
	pattern := func(names []string) string { return "^(" + strings.Join(names, "|") + ")=" }
	for names := l.all.patterns; len(names) > 0; {
		n := 1
		for n < len(names) && len(pattern(names[:n+1])) <= limit {
			n++
		}
		patterns, names = append(patterns, pattern(names[:n])), names[n:]
	}
	return patterns
}

// distinct returns as much of a start as tells it from those of a group.
func distinct(start string, group []string) string {
	size := 1
	for slices.ContainsFunc(group, func(own string) bool { return strings.HasPrefix(own, start[:size]) }) {
		size++
	}
	return start[:size]
}

// deal files names, which all begin with start, under starts that are long enough to leave few names under each. No
// start begins with another. A name that has no literal character left to go by is wild, and belongs to every group.
func deal(names []string, start string, room int, byStart map[string][]string, wild *[]string) {
	if start != "" && len(strings.Join(names, "|")) <= room {
		byStart[start] = names
		return
	}
	longer := map[string][]string{}
	for _, name := range names {
		if len(name) == len(start) || name[len(start)] == '[' {
			*wild = append(*wild, name)
		} else {
			longer[name[:len(start)+1]] = append(longer[name[:len(start)+1]], name)
		}
	}
	for _, next := range slices.Sorted(maps.Keys(longer)) {
		deal(longer[next], next, room, byStart, wild)
	}
}

// everyCookie returns an expression for a field in which each cookie has one of the names, or one of the sorted starts.
func everyCookie(names, starts []string) string {
	cookie := "(" + strings.Join(names, "|") + ")="
	if len(starts) > 0 {
		lasts := map[string]string{}
		for _, start := range starts { // A hyphen must come first in a bracket.
			stem, last := start[:len(start)-1], start[len(start)-1:]
			if last == "-" {
				lasts[stem] = last + lasts[stem]
			} else {
				lasts[stem] += last
			}
		}
		for _, stem := range slices.Sorted(maps.Keys(lasts)) {
			cookie += "|" + stem + "[" + lasts[stem] + "]"
		}
		cookie = "(" + cookie + ")"
	}
	// The last cookie is matched outside the loop. With (;|$) inside it, glibc takes ten times as long.
	cookie = "[[:space:]]*" + cookie + "[^;]*"
	return "^(" + cookie + ";)*" + cookie + ";?$"
}
