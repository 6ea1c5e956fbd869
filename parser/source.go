package parser

import (
	"bytes"
	"io"
)

// source gives a page to the tokenizer one tag at a time, so that the builder can take text and scripts past it. The
// tokenizer reads byte by byte, which is many times slower than a search for the next tag, and most of a page is not tags.
type source struct {
	rest  []byte // rest starts at the next token.
	ahead int    // The tokenizer has been given so many bytes of rest.
}

// Read implements io.Reader.
func (s *source) Read(into []byte) (int, error) {
	next := s.rest[s.ahead:]
	if len(next) == 0 {
		return 0, io.EOF
	}
	next = next[:min(len(next), len(into))]
	if end := bytes.IndexByte(next, '>'); end >= 0 {
		next = next[:end+1]
	}
	s.ahead += len(next)
	return copy(into, next), nil
}

// passed notes that the tokenizer has made a token of so many bytes.
func (s *source) passed(size int) { s.rest, s.ahead = s.rest[size:], s.ahead-size }

// takeText removes and returns what comes before the next "<". It returns nothing if the tokenizer has read into that.
func (s *source) takeText() []byte {
	end := bytes.IndexByte(s.rest, '<')
	if s.ahead > 0 || end < 0 {
		return nil
	}
	text := s.rest[:end]
	s.rest = s.rest[end:]
	return text
}

// skipScript removes the start of a script's code. It stops at anything that may end the script, or change how its end is found.
func (s *source) skipScript() {
	for s.ahead == 0 {
		at := bytes.IndexByte(s.rest, '<')
		if at < 0 {
			return
		}
		s.rest = s.rest[at:]
		if bytes.HasPrefix(s.rest, []byte("<!--")) || bytes.EqualFold(s.rest[:min(len(s.rest), len("</script"))], []byte("</script")) {
			return
		}
		s.rest = s.rest[1:]
	}
}
