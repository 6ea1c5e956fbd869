package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/testenv"
)

func TestBeforeSquidJoinsAndAfterItHasGone(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.serve()
	out, err := p.run("doctor", "--squid-conf", p.write("squid.conf", p.conf("")))
	require.Error(t, err)
	assert.True(t, strings.Count(out, "FAULT") == 1 && strings.Contains(out, "not joined yet"), out)

	own := filepath.Join(p.squid.Dir, "own.log")
	p.edit = func(lines string) string {
		offered := regexp.MustCompile(`#   (access_log )\S+(.*)`).FindStringSubmatch(lines)
		return lines + offered[1] + "stdio:" + own + offered[2] + "\n"
	}
	p.join().user(2).index("/a.htm")
	assert.Empty(t, p.must("status", "--check"))

	var logged []byte
	testenv.Await(t, "the admin's log", func() bool {
		logged, _ = os.ReadFile(own)
		return strings.Contains(string(logged), " GET ")
	})
	assert.Equal(t, 1, strings.Count(string(logged), " GET "), "only the user's request: %s", logged)
	assert.True(t, slices.ContainsFunc(p.squid.Log(), (*accesslog.Record).Own))

	require.NoError(t, p.squid.Close())
	delete(p.settings, "ca-file") // It was in Squid's folder.
	p.await("the feed to close", func(r *admin.Status) bool { return r.Feed.Connected == 0 })
	out, err = p.run("status", "--check")
	require.Error(t, err)
	assert.Contains(t, out, "Squid has gone")
}
