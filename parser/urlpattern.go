package parser

import (
	"regexp"
	"strings"
)

// compilePattern turns a URL pattern into a regular expression over the path and query. The pattern's
// scheme and host are dropped.
func compilePattern(pattern string) (*regexp.Regexp, error) {
	if _, rest, absolute := strings.Cut(pattern, "://"); absolute {
		_, path, ok := strings.Cut(rest, "/")
		pattern = "/" + path
		if !ok {
			pattern = "/*"
		}
	}
	var out strings.Builder
	out.WriteString("^")
	if !strings.HasPrefix(pattern, "/") {
		out.WriteString(".*") // The pattern is relative to a folder that is not known here.
	}
	afterGroup := false
	for rest := strings.TrimPrefix(pattern, "./"); rest != ""; {
		c, size, group := rest[0], 1, true
		switch {
		case c == '\\' && len(rest) > 1:
			size, group = 2, false
			out.WriteString(regexp.QuoteMeta(rest[1:2]))
		case afterGroup && (c == '?' || c == '+' || c == '*'):
			group = false
			out.WriteByte(c)
		case c == '*':
			out.WriteString("(.*)")
		case c == '{':
			group = false
			out.WriteByte('(')
		case c == '}':
			out.WriteByte(')')
		case c == ':':
			size = len(rest) - len(strings.TrimLeftFunc(rest[1:], isNameCharacter))
			if !strings.HasPrefix(rest[size:], "(") {
				out.WriteString("(/?[^/?]+)")
			}
		case c == '(':
			size = groupSize(rest)
			out.WriteString(regexpGroup(rest[:size]))
		default:
			group = false
			out.WriteString(regexp.QuoteMeta(rest[:1]))
		}
		rest, afterGroup = rest[size:], group
	}
	return regexp.Compile(out.String() + `(\?.*)?$`)
}

func isNameCharacter(r rune) bool {
	return r == '_' || '0' <= r && r <= '9' || 'a' <= r|0x20 && r|0x20 <= 'z'
}

func groupSize(s string) int {
	depth := 0
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '(':
			depth++
		case ')':
			depth--
			if depth == 0 {
				return i + 1
			}
		}
	}
	return len(s)
}

// regexpGroup replaces a group with a wildcard if it has an anchor or a lookahead, or would compile to
// something much larger than its text.
func regexpGroup(group string) string {
	if strings.Contains(group, "{") || strings.Contains(group, `\p`) || strings.Contains(group, `\P`) ||
		strings.Contains(group, "(^") || strings.Contains(group, "(?!") || strings.Contains(group, "(?=") {
		return "(.*)"
	}
	return group
}
