package e2e

import (
	"debug/elf"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/bench"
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
	shell(t, dir, "dpkg-deb -R catalyst_*.deb deb && mkdir local && tar -C local -xzf catalyst_*.tar.gz && cmp local/bin/catalyst "+
		"deb/usr/bin/catalyst")

	binary, err := elf.Open(dir + "/deb/usr/bin/catalyst")
	require.NoError(t, err)
	defer binary.Close()
	assert.Nil(t, binary.Section(".interp"), "it is static")
	assert.Contains(t, shell(t, dir, "cat deb/usr/lib/systemd/system/catalyst.service"), "WatchdogSec=")
	assert.Contains(t, shell(t, dir, "zcat deb/usr/share/man/man8/catalyst.8.gz"), `\-\-host\-rate`)
	assert.Empty(t, shell(t, dir, `go version -m deb/usr/bin/catalyst | while read -r kind module version _; do
		[ $kind != dep ] || grep -q "^==== $module@$version: " {deb/usr,local}/share/doc/catalyst/third-party-notices || `+
		`echo $module; done`), "these lack a notice")
	shell(t, dir, testenv.Program(t, "lintian")+" --fail-on error catalyst_*.deb")
	for typed, want := range map[string]string{"ben": "bench\n", "bench re": "replay\n", "bench replay --si": "--site\n",
		"set dry": "dry-run=\n"} {
		assert.Equal(t, want, shell(t, dir, ". deb/usr/share/bash-completion/completions/catalyst; COMP_WORDS=(catalyst "+typed+
			"); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); set +e; _catalyst; echo ${COMPREPLY[@]}"))
	}
	for _, program := range []string{"deb/usr/bin/catalyst", "gobin/catalyst"} {
		assert.Regexp(t, `SIBLING_HIT in Squid's log +0 of \d+ +[1-9]`, shell(t, dir, program+" demo --config deb/etc/catalyst/catalyst.toml"))
	}
}

func TestBenchSpeedMeasuresEveryPart(t *testing.T) {
	newPair(t)
	out, err := exec.CommandContext(t.Context(), os.Getenv(binaryVariable), "bench", "speed", "--time=300ms",
		"--objects=1000", "--json").Output()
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
