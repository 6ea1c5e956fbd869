package ports

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/catalyst/catalyst/internal/base/wire"
)

const maxFields = 100

var (
	errNotICAP   = errors.New("not ICAP")
	errMalformed = errors.New("malformed ICAP request")
)

// icapRequest is an ICAP request, up to the body of the HTTP request in it.
type icapRequest struct {
	method, version string
	client          netip.Addr
	next            string // next lists the services to ask after a miss, from the URL's path.
	link            string // link is the Link field for the HTTP response.
	rules           string // rules is its Speculation-Rules field.
	cookieMark      string // cookieMark says what a cookie in it would mean.
	added           string // added holds the fields to add if the HTTP request goes on.
	// may204 says that the ICAP client accepts a 204 in place of its unchanged request.
	may204, closing bool

	httpHead []byte
	hasBody  bool

	unfinished bool // The reply still lacks its last chunk.
}

func readLine(r *bufio.Reader) (string, error) {
	line, err := r.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return "", errMalformed
	}
	return string(bytes.TrimRight(line, "\r\n")), err
}

func readRequest(r *bufio.Reader) (*icapRequest, error) {
	line, err := readLine(r)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errNotICAP, err)
	}
	words := strings.Split(line, " ")
	if len(words) != 3 || !strings.HasPrefix(words[2], "ICAP/") {
		return nil, errNotICAP
	}
	req := &icapRequest{method: words[0], version: words[2]}
	if _, next, ok := strings.Cut(words[1], "/reqmod/"); ok && !strings.ContainsFunc(next, unicode.IsControl) {
		req.next = next
	}
	encapsulated, err := req.readFields(r)
	if err != nil || req.method != "REQMOD" && req.method != "OPTIONS" {
		return req, err
	}
	size, err := req.layout(encapsulated)
	if err != nil {
		return nil, err
	}
	req.httpHead = make([]byte, size)
	_, err = io.ReadFull(r, req.httpHead)
	return req, err
}

func (req *icapRequest) readFields(r *bufio.Reader) (encapsulated string, err error) {
	for range maxFields {
		line, err := readLine(r)
		if line == "" || err != nil {
			return encapsulated, err
		}
		name, value, _ := strings.Cut(strings.ToLower(line), ":")
		value = strings.TrimSpace(value)
		switch name {
		case "encapsulated":
			encapsulated = value
		case "allow":
			req.may204 = req.may204 || slices.Contains(strings.Split(strings.ReplaceAll(value, " ", ""), ","), "204")
		case "preview":
			req.may204 = true // See RFC 3507, 4.6.
		case "connection":
			req.closing = value == "close"
		case "x-client-ip":
			addr, _ := netip.ParseAddr(strings.Trim(value, "[]"))
			req.client = addr.Unmap().WithZone("")
		}
	}
	return "", errMalformed
}

// layout reads the Encapsulated field (RFC 3507, 4.4.1), and returns the size of the HTTP head.
func (req *icapRequest) layout(field string) (int, error) {
	field = strings.ReplaceAll(field, " ", "")
	if field == "" && req.method == "OPTIONS" {
		return 0, nil
	}
	last, hasHead := strings.CutPrefix(field, "req-hdr=0,")
	name, offset, _ := strings.Cut(last, "=")
	size, err := strconv.ParseUint(offset, 10, 31)
	req.hasBody = name == "req-body" || name == "opt-body"
	if err != nil || size > 2*wire.MaxHead || hasHead != (size > 0) || !req.hasBody && name != "null-body" {
		return 0, errMalformed
	}
	return int(size), nil
}

// copyChunks passes on a chunked body, up to and with its end.
func copyChunks(w io.Writer, r *bufio.Reader) error {
	for {
		line, err := readLine(r)
		if err != nil {
			return err
		}
		digits, _, _ := strings.Cut(line, ";")
		size, err := strconv.ParseUint(strings.TrimSpace(digits), 16, 62)
		if err != nil {
			return errMalformed
		}
		if _, err := fmt.Fprintf(w, "%x\r\n", size); err != nil {
			return err
		}
		if _, err := io.CopyN(w, r, int64(size)); err != nil {
			return err
		}
		if line, err = readLine(r); err != nil || line != "" {
			return errors.Join(err, errMalformed)
		}
		if _, err := io.WriteString(w, "\r\n"); err != nil || size == 0 {
			return err
		}
	}
}
