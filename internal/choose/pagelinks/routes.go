package pagelinks

import (
	_ "embed"
	"slices"
	"strings"
)

//go:embed routes.txt
var knownRoutes string

// routes is one section of routes.txt.
type routes []string

func newRoutes(section string) (rs routes) {
	_, text, _ := strings.Cut(knownRoutes, "\n["+section+"]")
	text, _, _ = strings.Cut(text, "\n[")
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		rs = append(rs, strings.Fields(line)...)
	}
	return rs
}

// match takes a path and query in lower case.
func (rs routes) match(target string) bool {
	return slices.ContainsFunc(rs, func(route string) bool {
		if start, anchored := strings.CutPrefix(route, "^"); anchored {
			return strings.HasPrefix(target, start)
		}
		return strings.Contains(target, route)
	})
}
