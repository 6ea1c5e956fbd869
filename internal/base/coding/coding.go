// Package coding decodes HTTP content codings under a size limit.
package coding

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	brrr "github.com/molecule-man/go-brrr"
)

// ErrTooLarge reports a body that decodes to more than the limit.
var ErrTooLarge = errors.New("body is too large")

// Name returns the usual spelling of a Content-Encoding, and "" for none.
func Name(contentEncoding string) string {
	switch name := strings.ToLower(strings.TrimSpace(contentEncoding)); name {
	case "identity":
		return ""
	case "x-gzip":
		return "gzip"
	default:
		return name
	}
}

// Decode returns the decoded body, which is body itself if it has no coding.
func Decode(body []byte, contentEncoding string, limit int) ([]byte, error) {
	if Name(contentEncoding) == "" {
		if len(body) > limit {
			return nil, ErrTooLarge
		}
		return body, nil
	}
	// A buffer that doubles its way to a large size leaves twice as much garbage, so a large body is measured first.
	const mostToGrow = 4 << 20
	out := bytes.NewBuffer(make([]byte, 0, min(5*len(body), limit, mostToGrow)))
	_, err := decode(out, body, contentEncoding, min(limit, mostToGrow))
	if errors.Is(err, ErrTooLarge) && limit > mostToGrow {
		var size int64
		if size, err = decode(io.Discard, body, contentEncoding, limit); err == nil {
			out = bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
			_, err = decode(out, body, contentEncoding, limit)
		}
	}
	if err != nil {
		return nil, err
	}
	return out.Bytes(), nil
}

// Check returns the error that Decode would, without keeping the result. A body with no coding always passes.
func Check(body []byte, contentEncoding string, limit int) error {
	if Name(contentEncoding) == "" {
		return nil
	}
	_, err := decode(io.Discard, body, contentEncoding, limit)
	return err
}

func decode(w io.Writer, body []byte, contentEncoding string, limit int) (size int64, err error) {
	r, err := reader(body, Name(contentEncoding))
	if err == nil {
		defer r.Close()
		size, err = io.Copy(w, io.LimitReader(r, int64(limit)+1))
		if size > int64(limit) {
			return 0, ErrTooLarge
		}
	}
	if err != nil {
		return 0, fmt.Errorf("content coding %q: %w", contentEncoding, err)
	}
	return size, nil
}

func reader(body []byte, name string) (io.ReadCloser, error) {
	switch name {
	case "gzip":
		return gzip.NewReader(bytes.NewReader(body))
	case "deflate":
		if r, err := zlib.NewReader(bytes.NewReader(body)); err == nil {
			return r, nil
		}
		return flate.NewReader(bytes.NewReader(body)), nil // Some servers omit the zlib wrapper.
	case "br":
		return io.NopCloser(brrr.NewReader(bytes.NewReader(body))), nil
	case "zstd":
		const browserWindow = 8 << 20
		r, err := zstd.NewReader(bytes.NewReader(body), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(browserWindow))
		if err != nil {
			return nil, err
		}
		return r.IOReadCloser(), nil
	default:
		return nil, errors.ErrUnsupported
	}
}
