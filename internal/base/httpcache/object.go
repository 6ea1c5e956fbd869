// Package httpcache decides which responses may be stored and which requests they may answer. It follows RFC 9111 for a
// shared cache, and the stricter rules of docs/safety.md. A bare section number in a comment refers to RFC 9111. The
// package does no I/O, and callers pass in the time.
package httpcache

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// MaxDecoded is the largest size, in bytes, that a compressed body may expand to.
const MaxDecoded = 32 << 20

// Timestamp is a time in Unix microseconds, a third the size of a time.Time.
type Timestamp int64

// At converts t to a timestamp.
func At(t time.Time) Timestamp { return Timestamp(t.UnixMicro()) }

// Add returns the timestamp that is d after s.
func (s Timestamp) Add(d time.Duration) Timestamp { return s + Timestamp(d.Microseconds()) }

// Sub returns the time from earlier to s.
func (s Timestamp) Sub(earlier Timestamp) time.Duration {
	return time.Duration(s-earlier) * time.Microsecond
}

// Flags are facts about an object. They are stored, so their values are fixed.
type Flags uint8

// These are the flags of an object.
const (
	Page      Flags = 1 << iota // The object was fetched as a link, or is HTML.
	Explicit                    // The origin stated its lifetime.
	Once                        // Once marks an object that is served once to each client that it was fetched for.
	Validator                   // A conditional GET can renew it.
	Redirect
	MayGoStale // It may be served stale while the origin is unreachable (4.2.4).
	Hoarded    // Hoarded marks an object that is evicted last, and kept when stale.
	Static     // Static marks what looks like a static file; see IsStatic.
)

// Meta is the part of an object that stays in memory.
type Meta struct {
	Received  Timestamp // The time of arrival also tells the versions of a URL apart.
	AgeOrigin Timestamp // The object's age was zero at this time.
	Expires   Timestamp // The object is stale from this time on.
	Flags     Flags

	varies  fieldSet
	variant uint64
}

// Is reports whether m has any of the flags.
func (m Meta) Is(flags Flags) bool { return m.Flags&flags != 0 }

// Fresh reports whether m may be served at now. If the clock was set back, the age is unknown and m is not fresh.
func (m Meta) Fresh(now time.Time) bool {
	return At(now) < m.Expires && At(now) >= m.Received.Add(-time.Second)
}

// Varies reports whether Selects depends on the request.
func (m Meta) Varies() bool { return m.varies != 0 }

// Selects reports whether a request with these fields gets this variant.
func (m Meta) Selects(request http.Header) bool { return m.varies.variant(request) == m.variant }

// MetaSize is the length of an encoded Meta.
const MetaSize = 4*8 + 2

// Append appends the stored form of m.
func (m Meta) Append(b []byte) []byte {
	for _, n := range [...]uint64{uint64(m.Received), uint64(m.AgeOrigin), uint64(m.Expires), m.variant} {
		b = binary.BigEndian.AppendUint64(b, n)
	}
	return append(b, byte(m.Flags), byte(m.varies))
}

// ParseMeta reads what Append wrote from the start of b.
func ParseMeta(b []byte) (Meta, error) {
	if len(b) < MetaSize {
		return Meta{}, errors.New("record is cut short")
	}
	word := func(i int) uint64 { return binary.BigEndian.Uint64(b[8*i:]) }
	return Meta{
		Received: Timestamp(word(0)), AgeOrigin: Timestamp(word(1)), Expires: Timestamp(word(2)), variant: word(3),
		Flags: Flags(b[32]), varies: fieldSet(b[33]),
	}, nil
}

// Response is a whole HTTP response, with its body in its content coding.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
}

// Object is a stored response.
type Object struct {
	URL weburl.URL
	Meta
	Response
}

// Saved wraps the contents of a saved HTML file, which may be gzipped, in a 200 response.
func Saved(file []byte) Response {
	header := http.Header{"Content-Type": {"text/html"}}
	if bytes.HasPrefix(file, []byte("\x1f\x8b")) {
		header.Set("Content-Encoding", "gzip")
	}
	return Response{http.StatusOK, header, file}
}

// IsHTML reports whether a Content-Type is that of a page.
func IsHTML(contentType string) bool {
	switch {
	case contentType == "text/html":
		return true
	case strings.HasPrefix(contentType, "image/"):
		return false
	}
	name := strings.TrimSpace(contentType)
	if end := strings.IndexAny(name, ";, "); end >= 0 {
		name = name[:end]
	}
	return strings.EqualFold(name, "text/html") || strings.EqualFold(name, "application/xhtml+xml")
}

// IsRedirect reports whether a browser follows the status by itself.
func IsRedirect(status int) bool {
	return status >= http.StatusMovedPermanently && status <= http.StatusSeeOther ||
		status == http.StatusTemporaryRedirect || status == http.StatusPermanentRedirect
}
