package pagelinks

import (
	"path"
	"strings"
)

// segments is short enough to be inlined, which keeps most results off the heap.
func segments(p string) []string { return appendSegments(make([]string, 0, 8), p) }

func appendSegments(all []string, p string) []string {
	start := 0
	for i := range len(p) + 1 {
		if i == len(p) || p[i] == '/' || p[i] == ';' {
			if start < i {
				all = append(all, p[start:i])
			}
			start = i + 1
		}
	}
	return all
}

func extension(p string) string {
	p, _, _ = strings.Cut(p, ";")
	return strings.ToLower(strings.TrimPrefix(path.Ext(p), "."))
}

// cutExtension removes the extension of a page or a script from a segment, and reports whether it was a script's.
func cutExtension(segment string) (name string, script bool) {
	switch ext := extension(segment); ext {
	case "php", "asp", "aspx", "ashx", "jsp", "do", "action", "cgi", "pl", "py", "cfm":
		return segment[:strings.LastIndexByte(segment, '.')], true
	case "htm", "html", "json":
		return segment[:strings.LastIndexByte(segment, '.')], false
	default:
		return segment, false
	}
}

// lastName returns the last segment of a path, as cutExtension does.
func lastName(p string) (name string, script bool) {
	all := segments(p)
	if len(all) == 0 {
		return "", false
	}
	return cutExtension(all[len(all)-1])
}

func isNumber(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }

// isID reports whether a segment is a record's number, alone or as in XenForo's "a-title.41".
func isID(segment string) bool { return isNumber(segment[strings.LastIndexByte(segment, '.')+1:]) }

// wikiTitle returns the title of the article that a path such as /wiki/Watch names, or "".
func wikiTitle(p string) string {
	dir, title := path.Split(p)
	if title == "" || !strings.HasSuffix(dir, "/wiki/") || 'a' <= title[0] && title[0] <= 'z' ||
		strings.ContainsAny(strings.TrimSuffix(title, ".js"), ".:") {
		return ""
	}
	return title
}
