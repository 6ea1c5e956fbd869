package parser

import (
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// compilePattern turns a URL pattern into a regular expression over the path and query, in the spelling of
// weburl.EscapePattern. The pattern's scheme, host and fragment are dropped.
func compilePattern(pattern string) (*regexp.Regexp, error) {
	pattern = pathPattern(pattern)
	var out strings.Builder
	out.WriteString("^")
	if !strings.HasPrefix(pattern, "/") {
		out.WriteString(".*") // The pattern is relative to a folder that is not known here.
	}
	afterGroup := false
	for rest := pattern; rest != "" && rest[0] != '#'; {
		size, group := 1, true
		switch c := rest[0]; {
		case afterGroup && (c == '?' || c == '+' || c == '*'):
			group = false
			out.WriteByte(c)
		case c == '/' && len(rest) > 1 && strings.IndexByte("*:(", rest[1]) >= 0: // The slash is optional or repeated with its group.
			expression, length := patternGroup(rest[1:])
			size += length
			out.WriteString("(/" + expression + ")")
		case c == '*' || c == ':' || c == '(':
			var expression string
			expression, size = patternGroup(rest)
			out.WriteString(expression)
		case c == '{':
			group = false
			out.WriteByte('(')
		case c == '}':
			out.WriteByte(')')
		default:
			var text string
			text, size = patternCharacter(rest)
			group = false
			out.WriteString(regexp.QuoteMeta(weburl.EscapePattern(text)))
		}
		rest, afterGroup = rest[size:], group
	}
	return regexp.Compile(out.String() + `(\?.*)?$`)
}

// pathPattern drops a pattern's scheme and host. It also drops all up to the last dot segment, which leaves a
// relative pattern that matches more.
func pathPattern(pattern string) string {
	_, rest, absolute := strings.Cut(pattern, "://")
	if !absolute {
		rest, absolute = strings.CutPrefix(pattern, "//")
	}
	if absolute {
		_, path, ok := strings.Cut(rest, "/")
		if !ok {
			return "/*"
		}
		pattern = "/" + path
	}
	segments := strings.Split(pattern, "/")
	for i, segment := range slices.Backward(segments) {
		if segment == "." || segment == ".." {
			return strings.Join(segments[i+1:], "/")
		}
	}
	return pattern
}

// patternGroup returns the expression for the wildcard, name or regular expression with which s starts, and its size in s.
func patternGroup(s string) (expression string, size int) {
	if s[0] == '*' {
		return "(.*)", 1
	}
	if s[0] == ':' {
		size = len(s) - len(strings.TrimLeftFunc(s[1:], isNameCharacter))
	}
	if !strings.HasPrefix(s[size:], "(") {
		return "([^/?]+)", size
	}
	length := groupSize(s[size:])
	return regexpGroup(s[size : size+length]), size + length
}

// patternCharacter returns the character with which s starts, which may be escaped, and its size in s.
func patternCharacter(s string) (text string, size int) {
	switch {
	case s[0] == '\\' && len(s) > 1:
		return s[1:2], 2
	case s[0] == '%' && len(s) > 2 && strings.Trim(s[1:3], "0123456789abcdefABCDEF") == "":
		return s[:3], 3
	default:
		return s[:1], 1
	}
}

func isNameCharacter(r rune) bool {
	return r == '_' || r >= utf8.RuneSelf || '0' <= r && r <= '9' || 'a' <= r|0x20 && r|0x20 <= 'z'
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
