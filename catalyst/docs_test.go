package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/config"
)

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

// With UPDATE_DOCS set, this test writes the table.
func TestTheManualListsTheRealSettings(t *testing.T) {
	const path, mark = "../docs/settings.md", "<!-- settings -->\n"
	table, group := mark, ""
	for _, s := range config.Table() {
		if s.Group != group {
			group = s.Group
			table += "\n| " + group + " | Default | Meaning |\n|---|---|---|\n"
		}
		table += "| `--" + s.Name + "` | " + s.Default + " | " + strings.ReplaceAll(s.Usage, "*", `\*`) + " |\n"
	}
	text := readFile(t, path)
	want := regexp.MustCompile(`(?s)`+mark+`.*<!-- end -->`).ReplaceAllLiteralString(text, table+"\n<!-- end -->")
	if os.Getenv("UPDATE_DOCS") != "" {
		require.NoError(t, os.WriteFile(path, []byte(want), 0o600))
	}
	require.Contains(t, readFile(t, path), table)
}

func TestTheManualExplainsEveryReason(t *testing.T) {
	manual := readFile(t, "../docs/safety.md")
	reasons := regexp.MustCompile(`Reason = "(.+)"`).FindAllStringSubmatch(readFile(t, "../internal/reason/reason.go"), -1)
	require.NotEmpty(t, reasons)
	for _, match := range reasons {
		assert.Positive(t, strings.Count(manual, "`"+match[1]+"`"), match[1])
	}
}
