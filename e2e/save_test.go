package e2e

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestASavedSettingOutlivesARestart(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.settings["config"] = p.write("catalyst.toml", "dry-run = true\n")
	p.serve()
	assert.Contains(t, p.must("set", "--save", "dry-run=false", "links=3"), "links is now 3 (was 10). It outlives a restart")
	p.must("set", "images=2")
	assert.Regexp(t, `images = 10 +# default, but the running engine has 2`, p.must("config"))
	p.stop(syscall.SIGKILL)
	p.serve()
	r := p.status()
	assert.True(t, r.Links == 3 && !r.DryRun && r.Images == 10)
}

func TestTheFiguresOutliveARestartUnlessTheyAreNewer(t *testing.T) {
	p := start(t)
	p.user(2).index("/a.htm")
	require.True(t, p.user(2).click("/a.htm", "Referer: "+p.site.URL+"/index0").hit())
	before := p.status()
	require.EqualValues(t, 1, before.Gain.ClicksServed)
	require.Zero(t, p.stop(syscall.SIGTERM))
	p.serve()
	after := p.status()
	assert.Equal(t, before.Gain, after.Gain)
	assert.Equal(t, before.Curve, after.Curve)
	_, metrics := p.admin("GET", "/metrics", "")
	assert.Contains(t, metrics, "catalyst_clicks_total 0\n")

	require.Zero(t, p.stop(syscall.SIGTERM))
	figures := filepath.Join(p.settings["data-dir"], "figures")
	require.NoError(t, os.WriteFile(figures, []byte(`{"version": 2}`), 0o600))
	out, err := p.run("serve")
	require.Error(t, err)
	assert.Contains(t, out, "figures have a newer format")

	require.NoError(t, os.WriteFile(figures, []byte("\x00\x00"), 0o600))
	p.serve()
	assert.Zero(t, p.status().Gain.Requests)
	assert.FileExists(t, figures+".damaged")
}
