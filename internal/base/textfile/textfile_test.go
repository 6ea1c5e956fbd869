package textfile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEditorsSpellingsReadTheSame(t *testing.T) {
	for _, saved := range []string{
		"é\nb", "\xef\xbb\xbfé\r\nb", "é\rb", "\xff\xfe\xe9\x00\r\x00\n\x00b\x00", "\xfe\xff\x00\xe9\x00\n\x00b",
	} {
		got, err := read(t, saved)
		require.NoError(t, err)
		assert.Equal(t, "é\nb", got)
	}
}

func TestAmbiguousEncodingsAreNamed(t *testing.T) {
	_, err := read(t, "a\x00b\x00")
	require.ErrorContains(t, err, "UTF-16")
	_, err = read(t, "a\n\xe9")
	require.ErrorContains(t, err, "line 2")
}

func read(t *testing.T, data string) (string, error) {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(data), 0o600))
	return Read(path)
}

func TestAFailedWriteLeavesNoFile(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.Mkdir(dir+"/taken", 0o700))
	require.Error(t, Write(dir+"/taken", "text"))
	left, _ := filepath.Glob(dir + "/*")
	assert.Equal(t, []string{dir + "/taken"}, left)
}
