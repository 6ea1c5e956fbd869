package parser

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/tdewolff/parse/v2"
	"github.com/tdewolff/parse/v2/css"
)

// cssScanner finds the URLs in a style sheet or a style attribute.
type cssScanner struct {
	add      func(Resource)
	rule     string // The prelude of this at-rule is being read.
	prelude  []byte
	depth    int
	skipTo   int    // skipTo is the depth of an @media block that does not apply, or 0.
	fontTo   int    // fontTo is the depth of an @font-face block, or 0.
	font     string // font is the @font-face block's best source so far.
	function string // function is the last one that was opened in the declaration.
	inSet    bool   // The scanner is in an image-set(), whose first candidate suits this screen.
	setTaken bool
}

func scanCSS(text string, add func(Resource)) {
	s := cssScanner{add: add}
	lexer := css.NewLexer(parse.NewInputString(text))
	for token, data := lexer.Next(); token != css.ErrorToken; token, data = lexer.Next() {
		s.token(token, data)
	}
}

func (s *cssScanner) token(token css.TokenType, data []byte) {
	switch token {
	case css.AtKeywordToken:
		s.rule, s.prelude = strings.ToLower(string(data)), s.prelude[:0]
	case css.LeftBraceToken, css.RightBraceToken, css.SemicolonToken:
		s.boundary(token)
	case css.FunctionToken:
		s.function = strings.ToLower(string(data))
		s.inSet = s.inSet || strings.HasSuffix(s.function, "image-set(")
	case css.URLToken:
		s.url(bytes.TrimSuffix(data[bytes.IndexByte(data, '(')+1:], []byte(")")))
	case css.StringToken:
		if s.rule == "@import" || strings.HasSuffix(s.function, "image-set(") {
			s.url(data)
		}
	case css.CommentToken:
	default:
		if s.rule == "@media" {
			s.prelude = append(s.prelude, data...)
		}
	}
}

func (s *cssScanner) boundary(token css.TokenType) {
	switch token {
	case css.LeftBraceToken:
		s.depth++
		if s.rule == "@font-face" {
			s.fontTo = s.depth
		} else if s.rule == "@media" && s.skipTo == 0 && !mediaMatches(string(s.prelude)) {
			s.skipTo = s.depth
		}
	case css.RightBraceToken:
		if s.depth == s.fontTo {
			s.add(Resource{URL: s.font, Kind: Font, CORS: true})
			s.fontTo, s.font = 0, ""
		}
		if s.depth == s.skipTo {
			s.skipTo = 0
		}
		s.depth = max(s.depth-1, 0)
	default:
	}
	s.rule, s.function, s.inSet, s.setTaken = "", "", false, false
}

func (s *cssScanner) url(raw []byte) {
	ref := unescapeCSS(strings.Trim(strings.Trim(string(raw), spaces), `"'`))
	switch {
	case s.skipTo > 0 || s.setTaken:
	case s.rule == "@import":
		s.add(Resource{URL: ref, Kind: Style})
	case s.rule != "": // Rules such as @namespace and @supports load nothing.
	case s.fontTo > 0:
		if s.font == "" && !strings.Contains(ref, ".eot") && !strings.Contains(ref, ".svg") {
			s.font = ref
		}
	default:
		s.setTaken = s.inSet
		s.add(Resource{URL: ref, Kind: Background})
	}
}

func unescapeCSS(s string) string {
	var out strings.Builder
	for {
		plain, rest, escaped := strings.Cut(s, `\`)
		if !escaped && out.Len() == 0 {
			return s
		}
		out.WriteString(plain)
		if rest == "" {
			return out.String()
		}
		head := rest[:min(len(rest), 6)]
		digits := len(head) - len(strings.TrimLeft(head, "0123456789abcdefABCDEF"))
		if digits == 0 {
			out.WriteByte(rest[0])
			s = rest[1:]
			continue
		}
		code, _ := strconv.ParseInt(head[:digits], 16, 32)
		out.WriteRune(rune(code))
		s = strings.TrimPrefix(rest[digits:], " ")
	}
}
