package pagelinks

import (
	_ "embed"
	"slices"
	"strings"
)

//go:embed routes.txt
var knownRoutes string

// routes is one section of routes.txt. Every link is tested, so the routes are indexed by the sum of their first two bytes.
type routes struct {
	anchored []string
	byStart  *[256][]string // byStart has the routes that may stand anywhere.
}

func newRoutes(section string) routes {
	rs := routes{byStart: new([256][]string)}
	_, text, _ := strings.Cut(knownRoutes, "\n["+section+"]")
	text, _, _ = strings.Cut(text, "\n[")
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		for route := range strings.FieldsSeq(line) {
			if start, anchored := strings.CutPrefix(route, "^"); anchored {
				rs.anchored = append(rs.anchored, start)
			} else {
				rs.byStart[route[0]+route[1]] = append(rs.byStart[route[0]+route[1]], route)
			}
		}
	}
	return rs
}

// match takes a path and query in lower case.
func (rs routes) match(target string) bool {
	startsWithAny := func(text string, all []string) bool {
		return slices.ContainsFunc(all, func(route string) bool { return strings.HasPrefix(text, route) })
	}
	for i := range len(target) - 1 {
		if startsWithAny(target[i:], rs.byStart[target[i]+target[i+1]]) {
			return true
		}
	}
	return startsWithAny(target, rs.anchored)
}
