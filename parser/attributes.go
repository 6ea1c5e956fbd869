package parser

import (
	"bytes"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

func appendAttributes(attrs []html.Attribute, z *html.Tokenizer) []html.Attribute {
	for more := true; more; {
		var key, value []byte
		key, value, more = z.TagAttr()
		if key != nil {
			attrs = append(attrs, html.Attribute{Key: atom.String(key), Val: string(value)})
		}
	}
	return attrs
}

// tooManyAttributes reports whether text starts with a tag of over maxPerTag attributes. The tokenizer has no such
// limit, and allocates over 200 bytes for each.
func tooManyAttributes(text []byte) bool {
	name := bytes.TrimPrefix(bytes.TrimPrefix(text, []byte("<")), []byte("/"))
	if len(name) == 0 || text[0] != '<' || name[0]|0x20 < 'a' || name[0]|0x20 > 'z' {
		return false
	}
	rest := skipWhile(name, func(c byte) bool { return !isSpace(c) && c != '/' && c != '>' })
	for range maxPerTag + 1 {
		rest = skipWhile(rest, func(c byte) bool { return isSpace(c) || c == '/' })
		if len(rest) == 0 || rest[0] == '>' {
			return false
		}
		rest = skipWhile(rest[1:], func(c byte) bool { return !isSpace(c) && c != '/' && c != '>' && c != '=' })
		rest = skipWhile(rest, isSpace)
		if len(rest) == 0 || rest[0] != '=' {
			continue
		}
		rest = skipWhile(rest[1:], isSpace)
		if len(rest) > 0 && (rest[0] == '"' || rest[0] == '\'') {
			_, rest, _ = bytes.Cut(rest[1:], rest[:1])
		} else {
			rest = skipWhile(rest, func(c byte) bool { return !isSpace(c) && c != '>' })
		}
	}
	return true
}

func skipWhile(b []byte, skip func(byte) bool) []byte {
	for len(b) > 0 && skip(b[0]) {
		b = b[1:]
	}
	return b
}

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' || c == '\f' }
