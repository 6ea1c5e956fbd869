package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/operate/admin"
)

func TestADamagedStoreCostsNeitherTheServiceNorTheHistory(t *testing.T) {
	p := start(t, "policy", "learned")
	u := p.user(2)
	u.open(p.site.page("/", links("/a.htm"), fresh))
	u.click("/a.htm", "Referer: "+p.site.URL+"/")
	records := p.status().History.Records
	require.Positive(t, records)
	p.stop(syscall.SIGTERM)
	files, _ := filepath.Glob(filepath.Join(p.settings["data-dir"], "store", "*"))
	for _, file := range files {
		require.NoError(t, os.WriteFile(file, []byte(noise(file, 500)), 0o600))
	}
	p.serve()
	assert.Equal(t, records, p.status().History.Records)
	out, err := p.run("purge", "--all")
	require.NoError(t, err, out)
	assert.Zero(t, p.stop(syscall.SIGTERM))
	assert.Equal(t, 1, strings.Count(p.output.String(), "is damaged"))
}

// smallDisk puts the data folder on a file system of its own. Fill takes all of its space, or its inodes.
func (p *pair) smallDisk(inodes bool) (fill func() (free func())) {
	dir := p.settings["data-dir"]
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=64m,nr_inodes=400"); err != nil {
		p.t.Skip("mounting a small disk needs root: ", err)
	}
	p.t.Cleanup(func() { require.NoError(p.t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	return func() func() {
		ballast := filepath.Join(dir, "ballast")
		err, content := os.Mkdir(ballast, 0o700), make([]byte, 1<<20)
		if inodes {
			content = nil
		}
		for n := 0; err == nil; n++ {
			err = os.WriteFile(fmt.Sprint(ballast, "/", n), content, 0o600)
		}
		require.ErrorIs(p.t, err, syscall.ENOSPC)
		return func() { require.NoError(p.t, os.RemoveAll(ballast)) }
	}
}

func TestARealFullDiskStopsOnlyPrefetching(t *testing.T) {
	t.Parallel()
	for _, lack := range []string{"space", "inodes"} {
		t.Run(lack, func(t *testing.T) {
			t.Parallel()
			p := newPair(t)
			fill := p.smallDisk(lack == "inodes")
			p.start().user(2).index("/kept.htm", "/changed.htm")
			p.stop(syscall.SIGTERM)

			free := fill()
			p.serve()
			assert.Contains(t, p.status().Store.Trouble, "full")
			assert.Equal(t, http.StatusOK, p.direct().send(p.site.URL+"/kept.htm").status)
			out, err := p.run("purge", p.site.URL+"/changed.htm")
			require.NoError(t, err, out)
			p.stop(syscall.SIGKILL)
			p.serve()
			assert.Equal(t, http.StatusGatewayTimeout, p.direct().send(p.site.URL+"/changed.htm").status)

			free()
			p.await("recovery", func(r *admin.Status) bool { return r.Store.Trouble == "" })
			p.awaitNewFeed()
			p.user(3).index("/after.htm")
			p.awaitStored()
			assert.Equal(t, http.StatusOK, p.direct().send(p.site.URL+"/after.htm").status)
			fill()
			p.stop(syscall.SIGTERM)
			assert.NotContains(t, p.output.String(), "panic")
		})
	}
}
