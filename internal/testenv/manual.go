package testenv

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// UpdatingDocs reports whether tests are to rewrite the generated parts of the manual, as they do under `make figures`.
func UpdatingDocs() bool { return os.Getenv("UPDATE_DOCS") != "" }

// Generated checks that a page has this text between <!-- name --> and the next <!-- end -->. If UpdatingDocs is true, it
// writes the text there instead.
func Generated(t testing.TB, page, name, text string) {
	t.Helper()
	start, end := "<!-- "+name+" -->\n\n", "\n<!-- end -->"
	whole, err := os.ReadFile(page)
	require.NoError(t, err)
	before, rest, _ := strings.Cut(string(whole), start)
	present, after, found := strings.Cut(rest, end)
	require.True(t, found, "%s has no part named %s", page, name)
	if UpdatingDocs() {
		//nolint:gosec // The path is a constant of the calling test.
		require.NoError(t, os.WriteFile(page, []byte(before+start+text+end+after), 0o600))
		return
	}
	require.Equal(t, text, present, "%s is out of date: run `make figures`", page)
}
