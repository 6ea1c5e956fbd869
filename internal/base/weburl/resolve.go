package weburl

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	whatwg "github.com/nlnwa/whatwg-url/url"
	"golang.org/x/text/encoding"
)

// ErrTooLong reports a reference that is longer than MaxLength.
var ErrTooLong = errors.New("URL is too long")

// Base resolves references as a browser does for one document.
type Base struct {
	url     *whatwg.Url
	origin  string            // The origin is set only if the shortcut in Resolve is valid.
	charset encoding.Encoding // Queries are encoded in this charset; nil means UTF-8.
}

// NewBase parses a document's address. A browser encodes the query of each
// reference in the document's charset; nil means UTF-8.
func NewBase(address string, charset encoding.Encoding) (*Base, error) {
	if len(address) > MaxLength {
		return nil, ErrTooLong
	}
	// Chromium escapes these two in paths, and the library does not.
	parser := whatwg.NewParser(whatwg.WithPathPercentEncodeSet(whatwg.PathPercentEncodeSet.Set('|', '^')))
	u, err := parser.Parse(address)
	if err != nil {
		return nil, fmt.Errorf("%q is not an absolute URL", address)
	}
	b := &Base{url: u, charset: charset}
	// The path is left out, since the library takes quadratic time to write it.
	if key, ok := Key(u.Scheme() + "://" + u.Host()); ok && u.Username() == "" && u.Password() == "" {
		b.origin = key.Origin()
	}
	return b, nil
}

// Parse returns the key that a browser would request for a typed address.
func Parse(address string) (URL, error) {
	if b, err := NewBase(address, nil); err == nil {
		if key, ok := Key(b.url.Href(true)); ok {
			return key, nil
		}
	}
	return "", fmt.Errorf("%q is not an http or https URL, such as http://example.edu/", address)
}

// Follow returns the key for a reference in the header of a response from u, such as its Location.
func (u URL) Follow(ref string) (URL, bool) {
	b, err := NewBase(string(u), nil)
	if err != nil {
		return "", false
	}
	resolved, err := b.Resolve(ref)
	if err != nil {
		return "", false
	}
	return Key(resolved)
}

// Resolve returns the absolute URL for ref, in any scheme and without its fragment. If Key accepts the result, it is
// already in the form of a key.
func (b *Base) Resolve(ref string) (string, error) {
	if len(ref) > MaxLength {
		return "", ErrTooLong
	}
	// Parsing URLs is a large part of a page's cost, and most references do not need it.
	if b.origin != "" {
		if target := strings.TrimPrefix(ref, b.origin); isPlainTarget(target) {
			return b.origin + target, nil
		}
	}
	if isPlainURL(ref) {
		return ref, nil
	}
	return b.parse(ref)
}

func (b *Base) parse(ref string) (string, error) {
	u, err := b.url.Parse(b.encodeQuery(ref))
	if err != nil {
		return "", fmt.Errorf("resolve: %w", err)
	}
	href := u.Href(true)
	if key, ok := Key(href); ok {
		return string(key), nil
	}
	return href, nil
}

// isPlainURL reports whether s is already spelt as a browser would send it.
func isPlainURL(s string) bool {
	scheme, rest, _ := strings.Cut(s, "://")
	host, _, _ := strings.Cut(rest, "/")
	return (scheme == "http" || scheme == "https") && isPlainHost(host) && isPlainTarget(rest[len(host):])
}

// isPlainHost reports whether a host needs no normalising. It rejects Punycode, and a last label that
// may be a number, as in 0x7f.1.
func isPlainHost(s string) bool {
	last := s[strings.LastIndexByte(s, '.')+1:]
	return last >= "a" && !strings.Contains(s, "xn--") &&
		!strings.ContainsFunc(s, func(r rune) bool { return notInName(r) || 'A' <= r && r <= 'Z' })
}

// isPlainTarget reports whether a path and query need no normalising. It rejects dot segments, even escaped ones, and
// every character that a browser escapes.
func isPlainTarget(s string) bool {
	return strings.HasPrefix(s, "/") && !strings.HasPrefix(s, "//") && !strings.Contains(s, "/.") && !strings.Contains(s, "/%2") &&
		!strings.ContainsFunc(s, func(r rune) bool { return notInName(r) && !strings.ContainsRune("/?=&%+,;:@~", r) })
}

func (b *Base) encodeQuery(ref string) string {
	if b.charset == nil {
		return ref
	}
	ref, _, _ = strings.Cut(ref, "#")
	path, query, ok := strings.Cut(ref, "?")
	if !ok {
		return ref
	}
	query = strings.NewReplacer("\t", "", "\r", "", "\n", "").Replace(strings.TrimRightFunc(query, func(r rune) bool { return r <= ' ' }))
	var out strings.Builder
	encoder := b.charset.NewEncoder()
	// Characters are encoded in runs, since ISO-2022-JP shifts in and out around each call.
	start := 0
	writeRun := func(end int) {
		encoded, _ := encoder.String(query[start:end])
		for _, c := range []byte(encoded) {
			// The second byte of a character may be in the ASCII range. It is then escaped only if that
			// ASCII character would be.
			if c < ' ' || c >= utf8.RuneSelf || c == '#' {
				fmt.Fprintf(&out, "%%%02X", c)
			} else {
				out.WriteByte(c)
			}
		}
	}
	for i, r := range query {
		if r < utf8.RuneSelf {
			continue
		}
		// Some encoders fail on a character that they lack, and others return its character reference.
		if encoded, err := encoder.String(string(r)); err != nil || strings.HasPrefix(encoded, "&#") {
			writeRun(i)
			fmt.Fprintf(&out, "%%26%%23%d%%3B", r)
			_, size := utf8.DecodeRuneInString(query[i:])
			start = i + size
		}
	}
	writeRun(len(query))
	return path + "?" + out.String()
}
