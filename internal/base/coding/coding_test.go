package coding

import (
	"bytes"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/valyala/fasthttp"
)

func TestEachCodingDecodesWholeAndUnderTheLimit(t *testing.T) {
	plain := bytes.Repeat([]byte("catalyst "), 100_000)
	deflated := fasthttp.AppendDeflateBytes(nil, plain)
	for name, body := range map[string][]byte{
		"X-GZip":  fasthttp.AppendGzipBytes(nil, plain),
		"deflate": deflated,
		"Deflate": deflated[2 : len(deflated)-4],
		"br":      fasthttp.AppendBrotliBytes(nil, plain),
		"zstd":    fasthttp.AppendZstdBytes(nil, plain),
	} {
		got, err := Decode(body, name, len(plain))
		require.NoError(t, err, name)
		assert.True(t, bytes.Equal(plain, got), name)
		require.ErrorIs(t, Check(body, name, len(plain)-1), ErrTooLarge, name)
		require.Error(t, Check(body[:len(body)/2], name, len(plain)), name)
	}
	_, err := Decode(plain, "gzip, br", len(plain))
	require.ErrorIs(t, err, errors.ErrUnsupported)
}

func TestALargeBodyIsDecodedIntoABufferOfItsSize(t *testing.T) {
	const size = 17 << 20
	got, err := Decode(fasthttp.AppendGzipBytes(nil, make([]byte, size)), "gzip", 32<<20)
	require.NoError(t, err)
	assert.Len(t, got, size)
	assert.Less(t, cap(got), size+size/10)
}
