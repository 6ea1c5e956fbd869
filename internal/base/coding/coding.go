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
	out := bytes.NewBuffer(make([]byte, 0, min(5*len(body), limit)))
	if err := decode(out, body, contentEncoding, limit); err != nil {
		return nil, err
	}
	return out.Bytes(), nil
}

// Check returns the error that Decode would, without keeping the result. A body with no coding always passes.
func Check(body []byte, contentEncoding string, limit int) error {
	if Name(contentEncoding) == "" {
		return nil
	}
	return decode(io.Discard, body, contentEncoding, limit)
}

func decode(w io.Writer, body []byte, contentEncoding string, limit int) error {
	r, err := reader(body, Name(contentEncoding))
	if err == nil {
		defer r.Close()
		var n int64
		n, err = io.Copy(w, io.LimitReader(r, int64(limit)+1))
		if n > int64(limit) {
			return ErrTooLarge
		}
	}
	if err != nil {
		return fmt.Errorf("content coding %q: %w", contentEncoding, err)
	}
	return nil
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
