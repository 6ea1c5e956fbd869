package textfile

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEditorsSpellingsReadTheSame(t *testing.T) {
	for _, saved := range []string{
		"é\nb", "\xef\xbb\xbfé\r\nb", "é\rb", "\xff\xfe\xe9\x00\r\x00\n\x00b\x00", "\xfe\xff\x00\xe9\x00\n\x00b",
	} {
		got, err := decode([]byte(saved))
		require.NoError(t, err)
		assert.Equal(t, "é\nb", got)
	}
}

func TestAmbiguousEncodingsAreNamed(t *testing.T) {
	_, err := decode([]byte("a\x00b\x00"))
	require.ErrorContains(t, err, "UTF-16")
	_, err = decode([]byte("a\n\xe9"))
	require.ErrorContains(t, err, "line 2")
}
