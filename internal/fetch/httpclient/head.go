package httpclient

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/catalyst/catalyst/internal/base/wire"
)

// readHead reads the head of the final response into h.
func readHead(r *bufio.Reader, h *fasthttp.ResponseHeader) (*Response, error) {
	const maxInterim = 8
	for range maxInterim {
		head, err := readTidyHead(r)
		if err != nil {
			return nil, err
		}
		if err := h.Read(bufio.NewReaderSize(bytes.NewReader(head), len(head))); err != nil {
			return nil, err
		}
		if h.StatusCode() >= http.StatusOK {
			h.SetNoDefaultContentType(true)
			return &Response{Status: h.StatusCode(), Header: wire.Header(h.All())}, nil
		}
	}
	return nil, errors.New("too many interim responses")
}

// readTidyHead returns one head, normalised where fasthttp would refuse what Squid and browsers accept.
func readTidyHead(r *bufio.Reader) ([]byte, error) {
	lines, err := readLines(r)
	if err != nil {
		return nil, err
	}
	head := append([]byte(lines[0]), "\r\n"...)
	var lengths []string
	encodings := 0
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ":")
		name, value = strings.TrimRight(name, " \t"), strings.Trim(value, " \t")
		switch strings.ToLower(name) {
		case "content-length":
			lengths = append(lengths, strings.Split(strings.ReplaceAll(value, ", ", ","), ",")...)
			continue
		case "transfer-encoding":
			if strings.EqualFold(value, "identity") {
				continue
			}
		case "content-encoding":
			encodings++
		}
		head = append(append(append(append(head, name...), ": "...), value...), "\r\n"...)
	}
	lengths = slices.Compact(lengths)
	switch {
	case encodings > 1:
		// fasthttp would keep only the last line.
		return nil, errors.New("response has several Content-Encoding lines")
	case len(lengths) > 1:
		return nil, fmt.Errorf("%w: it states several", ErrIncomplete)
	case len(lengths) == 1:
		head = append(head, "Content-Length: "+lengths[0]+"\r\n"...)
	}
	return append(head, "\r\n"...), nil
}

// readLines returns the lines of a head, at least one. It accepts LF or CRLF, and joins folded lines.
func readLines(r *bufio.Reader) (lines []string, err error) {
	for size := 0; ; {
		raw, err := r.ReadSlice('\n')
		size += len(raw)
		if size > wire.MaxHead || errors.Is(err, bufio.ErrBufferFull) {
			return nil, ErrTooLarge
		} else if err != nil {
			return nil, err // The error is not wrapped, so that a timeout stays one.
		}
		switch line := string(bytes.TrimRight(raw, "\r\n")); {
		case line == "" && len(lines) > 0:
			return lines, nil
		case line == "":
		case len(lines) == 0 && !strings.HasPrefix(line, "HTTP/"):
			return nil, errors.New("response is not HTTP")
		case len(lines) > 1 && (line[0] == ' ' || line[0] == '\t'):
			lines[len(lines)-1] += " " + strings.TrimLeft(line, " \t")
		default:
			lines = append(lines, line)
		}
	}
}
