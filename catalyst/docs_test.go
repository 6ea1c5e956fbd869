package main

import (
	"cmp"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/testenv"
)

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

func TestTheManualListsTheRealSettings(t *testing.T) {
	var table, group string
	for _, s := range config.Table() {
		if s.Group != group {
			group = s.Group
			table += "\n| " + group + " | Default | Change by | Meaning |\n|---|---|---|---|\n"
		}
		table += "| `--" + s.Name + "` | " + s.Default + " | " + string(s.Change) + " | " + strings.ReplaceAll(s.Usage, "*", `\*`) + " |\n"
	}
	testenv.Generated(t, "../docs/settings.md", "settings", strings.TrimPrefix(table, "\n"))
}

func TestTheManualExplainsEveryReason(t *testing.T) {
	var declared, explained []reason.Reason
	for _, match := range regexp.MustCompile(`Reason = "(.+)"`).FindAllStringSubmatch(readFile(t, "../internal/base/reason/reason.go"), -1) {
		declared = append(declared, reason.Reason(match[1]))
	}
	table := "| Reason | Meaning | What you can do |\n|---|---|---|\n"
	for _, m := range reason.Meanings() {
		explained = append(explained, m.Reason)
		table += "| `" + string(m.Reason) + "` | " + m.Means + " | " + m.Cure + " |\n"
	}
	assert.Equal(t, slices.Sorted(slices.Values(declared)), explained)
	testenv.Generated(t, "../docs/reasons.md", "reasons", regexp.MustCompile(`docs/([a-z-]+\.md)`).ReplaceAllString(table, "[$1]($1)"))
}

// squidParagraphs returns what squidconf prints for a configuration, as the manual shows it. A paragraph is a comment with its lines.
func squidParagraphs(t *testing.T, conf string) []string {
	t.Helper()
	program, err := os.Executable()
	require.NoError(t, err)
	lines, _ := call(t, "squidconf --https --squid-conf "+conf, "")
	lines = strings.NewReplacer(conf, "squid.conf", program, "/usr/bin/catalyst").Replace(lines)
	lines = regexp.MustCompile(`(?m)^(.{120}).+$`).ReplaceAllString(lines, "$1…")
	return strings.Split(strings.TrimSpace(lines), "\n\n")
}

func TestTheManualShowsSquidsRealLines(t *testing.T) {
	stock := squidParagraphs(t, "testdata/bumping.conf")
	filtering := slices.DeleteFunc(squidParagraphs(t, "testdata/filtering.conf"), func(p string) bool { return slices.Contains(stock, p) })
	for _, part := range []struct {
		name, directive string
		paragraphs      []string
	}{{"stock", "icap_service", stock}, {"filtering", "store_id_program", filtering}} {
		lines := strings.Join(part.paragraphs, "\n\n")
		require.Contains(t, lines, part.directive)
		testenv.Generated(t, "../docs/squid-lines.md", part.name, "```squidconf\n"+lines+"\n```\n")
	}
}

func TestThePagesThatMessagesAndCommentsNameExist(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "grep", "-rhoE", `docs/[a-z-]+\.md`, "--include=*.go", "--include=*.txt", "--include=*.js",
		"..").Output()
	require.NoError(t, err)
	for page := range strings.FieldsSeq(string(out)) {
		assert.FileExists(t, "../"+page)
	}
}

func manual(t *testing.T) (text string) {
	t.Helper()
	pages, _ := filepath.Glob("../docs/*.md")
	for _, page := range append(pages, "../README.md") {
		text += readFile(t, page)
	}
	return text
}

func TestTheManualAndTheCommandHaveTheSameFlags(t *testing.T) {
	text, flags := manual(t), map[string]bool{"--help": true, "--version": true}
	for name, c := range everyCommand(newApp().Commands) {
		assert.True(t, len(c.Subcommands) > 0 || strings.Contains(readFile(t, "../docs/settings.md"), "`"+name), name)
		for _, f := range c.Flags {
			flags["--"+f.Names()[0]] = true
		}
	}
	otherPrograms := strings.NewReplacer("wget --mirror", "", "able --now", "", "udp --dport", "",
		"--with-openssl", "", "--enable-icap-client", "", "--enable-follow-x-forwarded-for", "")
	named := regexp.MustCompile(`--[a-z][a-z-]+`).FindAllString(otherPrograms.Replace(text), -1)
	assert.ElementsMatch(t, slices.Collect(maps.Keys(flags)), slices.Compact(slices.Sorted(slices.Values(named))))
}

func TestTheManualListsEveryMetric(t *testing.T) {
	text := readFile(t, "../docs/status.md")
	for _, family := range admin.Metrics(&admin.Status{}) {
		assert.Positive(t, strings.Count(text, "`"+strings.TrimPrefix(family.Name, "catalyst_")+"`"), family.Name)
	}
}

func TestTheSampleConfigShowsTheDefaults(t *testing.T) {
	sample, _ := call(t, "generate config", "")
	path := filepath.Join(t.TempDir(), "all.toml")
	require.NoError(t, os.WriteFile(path, regexp.MustCompile(`(?m)^#(\S+ = ([^"]|"[^"]))`).ReplaceAll([]byte(sample), []byte("$1")), 0o600))
	given, err := config.Load(config.Sources{File: path})
	require.NoError(t, err)
	for _, s := range config.Table() {
		assert.Contains(t, sample, "\n#"+s.Name+" = ")
		assert.Equal(t, s.Default, given.Value(s.Name))
	}
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	pages, _ := filepath.Glob("../docs/*.md")
	for _, page := range append(pages, "../README.md", "../CONTRIBUTING.md") {
		for _, link := range regexp.MustCompile(`\]\(([^)#]*)#?([^)]*)\)`).FindAllStringSubmatch(readFile(t, page), -1) {
			target := filepath.Join(filepath.Dir(page), cmp.Or(link[1], filepath.Base(page)))
			require.FileExists(t, target, page)
			if link[2] != "" {
				heading := regexp.MustCompile(`(?im)^#+ ` + strings.ReplaceAll(link[2], "-", `\W+`) + "$")
				assert.True(t, heading.MatchString(strings.ReplaceAll(readFile(t, target), "'", "")), "%s in %s", link[0], page)
			}
		}
	}
}

func TestThePathsThatContributorsAreGivenExist(t *testing.T) {
	text := readFile(t, "../README.md") + readFile(t, "../CONTRIBUTING.md") + readFile(t, "../docs/architecture.md")
	paths := regexp.MustCompile(`\b(?:internal/)?((?:base|observe|choose|fetch|keep|serve|engine|option|operate|measure|`+
		`testenv)/[a-z/]+(?:\.go)?)`).FindAllStringSubmatch(text, -1)
	require.Greater(t, len(paths), 20)
	for _, path := range paths {
		_, err := os.Stat("../internal/" + path[1])
		require.NoError(t, err)
	}
	for _, script := range regexp.MustCompile(`scripts/[a-z-]+`).FindAllString(text, -1) {
		assert.FileExists(t, "../"+script)
	}
}
