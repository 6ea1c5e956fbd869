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
	address string
	url     *whatwg.Url       // url is nil until it is needed.
	origin  string            // The origin is set only if the shortcut in Resolve is valid.
	folder  string            // folder is the address up to the last slash of its path, if that needs no normalising.
	charset encoding.Encoding // Queries are encoded in this charset; nil means UTF-8.
}

// NewBase parses a document's address. A browser encodes the query of each
// reference in the document's charset; nil means UTF-8.
func NewBase(address string, charset encoding.Encoding) (*Base, error) {
	if len(address) > MaxLength {
		return nil, ErrTooLong
	}
	b := &Base{address: address, charset: charset}
	if isPlainURL(address) { // Most pages then never need the library, which is slow to start.
		b.origin = URL(address).Origin()
	} else if err := b.parseAddress(); err != nil {
		return nil, err
	} else if key, ok := Key(b.url.Scheme() + "://" + b.url.Host()); ok && b.url.Username() == "" && b.url.Password() == "" {
		b.origin = key.Origin() // The path is left out, since the library takes quadratic time to write it.
	}
	if path, _, _ := strings.Cut(strings.TrimPrefix(address, b.origin), "?"); b.origin != "" && isPlainTarget(path) {
		b.folder = b.origin + path[:strings.LastIndexByte(path, '/')+1]
	}
	return b, nil
}

// parseAddress sets b.url, unless that has been done.
func (b *Base) parseAddress() (err error) {
	if b.url != nil {
		return nil
	}
	// Chromium escapes these two in paths, and the library does not.
	parser := whatwg.NewParser(whatwg.WithPathPercentEncodeSet(whatwg.PathPercentEncodeSet.Set('|', '^')))
	if b.url, err = parser.Parse(b.address); err != nil {
		return fmt.Errorf("%q is not an absolute URL", b.address)
	}
	return nil
}

// Parse returns the key that a browser would request for a typed address.
func Parse(address string) (URL, error) {
	if b, err := NewBase(address, nil); err == nil && b.parseAddress() == nil {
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
	if folder, rest := b.climb(ref); folder != "" && isPlainName(rest) && len(folder)+len(rest) <= MaxLength {
		return folder + rest, nil
	}
	return b.parse(ref)
}

// climb takes each ../ from the start of a relative reference, and returns the folder that they lead to with the rest.
func (b *Base) climb(ref string) (folder, rest string) {
	folder, rest = b.folder, ref
	for strings.HasPrefix(rest, "../") && len(folder) > len(b.origin)+1 {
		folder, rest = folder[:strings.LastIndexByte(folder[:len(folder)-1], '/')+1], rest[len("../"):]
	}
	return folder, rest
}

// isPlainName reports whether a reference is relative to a folder, and needs no normalising. A colon could end a scheme.
func isPlainName(s string) bool {
	return s != "" && isAlphanumeric(rune(s[0])) && !strings.Contains(s, ":") && isPlain(s)
}

func (b *Base) parse(ref string) (string, error) {
	if err := b.parseAddress(); err != nil {
		return "", err
	}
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

// isPlainTarget reports whether a path and query need no normalising.
func isPlainTarget(s string) bool {
	return strings.HasPrefix(s, "/") && !strings.HasPrefix(s, "//") && isPlain(s)
}

// isPlain rejects dot segments after a slash, even escaped ones, and every character that a browser escapes.
func isPlain(s string) bool {
	for i := range len(s) {
		switch s[i] {
		case '/':
			if rest := s[i+1:]; strings.HasPrefix(rest, ".") || strings.HasPrefix(rest, "%2") {
				return false
			}
		case '?', '=', '&', '%', '+', ',', ';', ':', '@', '~':
		default:
			if notInName(rune(s[i])) {
				return false
			}
		}
	}
	return true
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
