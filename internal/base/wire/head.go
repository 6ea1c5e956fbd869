package wire

import (
	"bufio"
	"fmt"
	"iter"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"
)

// MaxHead is the size limit of a message head. It is the same as Squid's.
const MaxHead = 64 << 10

// Request is the head of a request.
type Request struct {
	Method, Target string
	Header         http.Header
	Last           bool // No request can follow, because this one asked to close or has a body.
}

// ReadRequest reads a request head from r, whose buffer bounds its size.
func ReadRequest(r *bufio.Reader) (Request, error) {
	var h fasthttp.RequestHeader
	h.SetNoDefaultContentType(true)
	if err := h.Read(r); err != nil {
		return Request{}, fmt.Errorf("read request: %w", err)
	}
	// The Cookie lines are copied first, because h.All parses them and drops any cookie whose value
	// holds a quote or a backslash.
	var cookies []string
	for _, line := range h.PeekAll(fasthttp.HeaderCookie) {
		cookies = append(cookies, string(line))
	}
	header := Header(h.All())
	delete(header, "Cookie")
	if cookies != nil {
		header["Cookie"] = cookies
	}
	return Request{
		Method: string(h.Method()), Target: string(h.RequestURI()), Header: header,
		Last: h.ConnectionClose() || h.ContentLength() > 0 || h.ContentLength() == -1,
	}, nil
}

// Header copies the fields of a fasthttp header.
func Header(fields iter.Seq2[[]byte, []byte]) http.Header {
	header := http.Header{}
	for key, value := range fields {
		header.Add(string(key), string(value))
	}
	return header
}

// AppendHead appends a start line, the fields in a fixed order, and an empty
// line. It leaves out any value that could start a line of its own.
func AppendHead(b []byte, start string, header http.Header) []byte {
	b = append(append(b, start...), "\r\n"...)
	for _, key := range slices.Sorted(maps.Keys(header)) {
		for _, value := range header[key] {
			if !strings.ContainsAny(value, "\r\n\x00") {
				b = append(append(append(append(b, key...), ": "...), value...), "\r\n"...)
			}
		}
	}
	return append(b, "\r\n"...)
}

// StatusLine returns the start line of a response.
func StatusLine(status int) string {
	return fmt.Sprintf("HTTP/1.1 %d %s", status, http.StatusText(status))
}
