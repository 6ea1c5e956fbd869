package testenv

import (
	"cmp"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/catalyst/catalyst/"

// wingOf returns the wing of a package, given its path within the module.
func wingOf(path string) string {
	public := map[string]string{"icp": "base", "parser": "base", "fetcher": "fetch", "squidconf": "operate", "bench": "measure"}
	wing, _, _ := strings.Cut(strings.TrimPrefix(path, "internal/"), "/")
	return cmp.Or(public[wing], wing)
}

func TestImportsRunOneWay(t *testing.T) {
	// A wing may import itself and those before it. Only tests import testenv, since no wing follows it.
	wings := []string{"base", "observe", "choose", "fetch", "keep", "serve", "engine", "option", "operate", "measure",
		"catalyst", "e2e", "testenv"}
	out, err := exec.CommandContext(t.Context(), "go", "list", "-f", "{{.ImportPath}} {{join .Imports ` `}}", module+"...").Output()
	require.NoError(t, err)
	require.Contains(t, string(out), module+"internal/engine ")
	for line := range strings.Lines(string(out)) {
		paths := strings.Fields(line)
		from := strings.TrimPrefix(paths[0], module)
		require.Contains(t, wings, wingOf(from), "%s is in no wing", from)
		for _, path := range paths[1:] {
			to, ours := strings.CutPrefix(path, module)
			if ours {
				assert.LessOrEqual(t, slices.Index(wings, wingOf(to)), slices.Index(wings, wingOf(from)), "%s imports %s", from, to)
				assert.False(t, wingOf(from) == "option" && wingOf(to) == "option", "the option %s imports %s", from, to)
			}
		}
	}
}
