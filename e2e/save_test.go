package e2e

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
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
