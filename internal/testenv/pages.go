package testenv

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/coding"
)

// Pages returns saved news and blog pages by URL. The URLs are real, and must never be fetched.
func Pages(t testing.TB) map[string][]byte {
	t.Helper()
	dir := Data(t, "pages")
	list, err := os.ReadFile(filepath.Join(dir, "urls.tsv"))
	require.NoError(t, err)
	pages := map[string][]byte{}
	for line := range strings.Lines(string(list)) {
		file, address, _ := strings.Cut(strings.TrimSpace(line), "\t")
		if !strings.HasPrefix(address, "http") {
			continue
		}
		packed, err := os.ReadFile(filepath.Join(dir, file))
		require.NoError(t, err)
		pages[address], err = coding.Decode(packed, "gzip", 8<<20)
		require.NoError(t, err)
	}
	require.NotEmpty(t, pages)
	return pages
}
