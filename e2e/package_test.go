package e2e

import (
	"debug/elf"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/base/textfile"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/testenv"
)

// shell runs a script outside the checkout, and returns all that it printed.
func shell(t *testing.T, dir, script string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "bash", "-euc", script)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s\n%s", script, out)
	return string(out)
}

func TestInstalledCopiesRunTheDemo(t *testing.T) {
	testenv.Program(t, "dpkg-deb")
	newPair(t) // which skips the test without Squid
	t.Parallel()
	clone, err := filepath.Abs("..")
	require.NoError(t, err)
	dir := t.TempDir()
	shell(t, clone, "scripts/package "+dir+" && CGO_ENABLED=0 GOBIN="+dir+"/gobin go install -trimpath ./catalyst")
	shell(t, dir, "dpkg-deb -R catalyst_*.deb deb && mkdir local && tar -C local -xzf catalyst_*.tar.gz && cmp local/bin/catalyst deb/usr/bin/catalyst")

	binary, err := elf.Open(dir + "/deb/usr/bin/catalyst")
	require.NoError(t, err)
	defer binary.Close()
	assert.Nil(t, binary.Section(".interp"), "it is static")
	assert.Contains(t, shell(t, dir, "cat deb/usr/lib/systemd/system/catalyst.service"), "WatchdogSec=")
	assert.Contains(t, shell(t, dir, "zcat deb/usr/share/man/man8/catalyst.8.gz"), `\-\-host\-rate`)
	for typed, want := range map[string]string{"ben": "bench\n", "bench re": "replay\n", "bench replay --si": "--site\n", "set dry": "dry-run=\n"} {
		assert.Equal(t, want, shell(t, dir, ". deb/usr/share/bash-completion/completions/catalyst; COMP_WORDS=(catalyst "+typed+
			"); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); set +e; _catalyst; echo ${COMPREPLY[@]}"))
	}
	for _, program := range []string{"deb/usr/bin/catalyst", "gobin/catalyst"} {
		assert.Regexp(t, `SIBLING_HIT in Squid's log +0 of \d+ +[1-9]`, shell(t, dir, program+" demo --config deb/etc/catalyst/catalyst.toml"))
	}
}

// The README's commands run as typed against a running pair. Those that build
// or install have the test above, and `make test` is this.
func TestTheCommandsOfTheREADMERun(t *testing.T) {
	p := start(t)
	p.user(2).index("/a.htm")
	p.user(2).click("/a.htm", "Referer: "+p.site.URL+"/index0")
	dir := t.TempDir()
	page := filepath.Join(dir, "mirror", strings.TrimPrefix(p.site.URL, "http://"), "index0")
	require.NoError(t, textfile.Write(page, links("/a.htm")))
	require.NoError(t, textfile.Write(dir+"/access.log", fmt.Sprintf("1700000000.000 9 10.0.0.1 TCP_MISS/200 900 GET %s/index0 - HIER_DIRECT/127.0.0.1 text/html\n", p.site.URL)))
	environment := "export PATH=" + filepath.Dir(os.Getenv(binaryVariable)) + ":$PATH"
	for name, value := range p.settings {
		environment += " " + config.Variable(name) + "=" + value
	}
	readme, err := os.ReadFile("../README.md")
	require.NoError(t, err)
	ran := 0
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllSubmatch(readme, -1) {
		for line := range strings.Lines(strings.NewReplacer("sudo ", "", "/var/log/squid/", "").Replace(string(block[1]))) {
			switch program, _, _ := strings.Cut(line, " "); program {
			case "catalyst":
				assert.NotEmpty(t, shell(t, dir, environment+"\n"+line), line)
				ran++
			case "make":
				require.NotRegexp(t, "[&;|]", line, "a second command would really run")
				shell(t, "..", strings.Replace(line, "make", "make --dry-run", 1))
			default:
				assert.Contains(t, []string{"apt", "systemctl"}, program, "this test cannot run %s", line)
			}
		}
	}
	assert.GreaterOrEqual(t, ran, 3)
}

func TestBenchSpeedMeasuresEveryPart(t *testing.T) {
	newPair(t)
	out, err := exec.CommandContext(t.Context(), os.Getenv(binaryVariable), "bench", "speed", "--time=300ms", "--objects=1000", "--json").Output()
	if failure, ok := errors.AsType[*exec.ExitError](err); ok {
		require.NoError(t, err, string(failure.Stderr))
	}
	var report bench.SpeedReport
	require.NoError(t, json.Unmarshal(out, &report))
	require.Greater(t, len(report.Measures), 20)
	for _, m := range report.Measures {
		if m.Squid != nil {
			assert.Positive(t, min(m.Catalyst, *m.Squid), m.Name)
		}
	}
}
