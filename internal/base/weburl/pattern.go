package weburl

import (
	"fmt"
	"strconv"
	"strings"
)

// MatchPrefix reports whether s starts with something that pattern matches.
func MatchPrefix(s, pattern string) bool {
	_, ok := consume(s, pattern)
	return ok
}

// MatchPattern reports whether pattern matches all of s.
func MatchPattern(s, pattern string) bool {
	star := strings.LastIndexByte(pattern, '*')
	if star < 0 {
		return s == pattern
	}
	rest, ok := consume(s, pattern[:star])
	return ok && strings.HasSuffix(rest, pattern[star+1:])
}

// consume matches pattern against the start of s and returns the rest. It takes the earliest match of
// each part, so it never has to backtrack.
func consume(s, pattern string) (rest string, ok bool) {
	part, pattern, more := strings.Cut(pattern, "*")
	for rest, ok = strings.CutPrefix(s, part); ok && more; {
		part, pattern, more = strings.Cut(pattern, "*")
		_, rest, ok = strings.Cut(rest, part)
	}
	return rest, ok
}

// EscapePattern gives equivalent paths one spelling, as in RFC 9309, section 2.2.2. It unescapes unreserved characters,
// and escapes whatever a URL may not hold.
func EscapePattern(s string) string {
	var out strings.Builder
	for i := 0; i < len(s); i++ {
		c, escaped := s[i], false
		if c == '%' && i+2 < len(s) {
			if n, err := strconv.ParseUint(s[i+1:i+3], 16, 8); err == nil {
				c, escaped = byte(n), true
				i += 2
			}
		}
		unreserved := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || strings.IndexByte("-._~", c) >= 0
		if unreserved || !escaped && strings.IndexByte(":/?#[]@!$&'()*+,;=", c) >= 0 {
			out.WriteByte(c)
		} else {
			fmt.Fprintf(&out, "%%%02X", c)
		}
	}
	return out.String()
}
