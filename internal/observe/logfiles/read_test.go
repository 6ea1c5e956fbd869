package logfiles

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

func native(ended, tookMS int, path string) string {
	return fmt.Sprintf("%d.000 %d 10.0.0.1 TCP_MISS/200 900 GET http://a.test%s - HIER_DIRECT/192.0.2.1 text/html\n",
		1_000_000_000+ended, tookMS, path)
}

// read returns the paths of the kept lines, which are all but /skip.
func read(t *testing.T, logs ...string) (s *Set, paths []string) {
	src := Source{Keep: func(r *accesslog.Record, _ Format) bool { return r.URL.Path() != "/skip" }}
	for _, log := range logs {
		path := filepath.Join(t.TempDir(), "access.log")
		require.NoError(t, os.WriteFile(path, []byte(log), 0o600))
		src.Paths = append(src.Paths, path)
	}
	s = &Set{}
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	require.NoError(t, s.Read(t.Context(), src))
	require.NoError(t, s.Each(t.Context(), func(r *accesslog.Record, _ Format) { paths = append(paths, r.URL.Path()) }))
	return s, paths
}

func TestRequestsComeInTheOrderInWhichTheyBegan(t *testing.T) {
	_, paths := read(t, native(30, 0, "/d")+native(40, 25_000, "/b"), native(10, 0, "/a")+native(11, 0, "/skip")+native(20, 0, "/c"))
	assert.Equal(t, []string{"/a", "/b", "/c", "/d"}, paths)
}

func TestABadLineIsCountedAndNamedAndCostsNoOther(t *testing.T) {
	s, paths := read(t, native(1, 0, "/a")+"half a line\n"+strings.Repeat("x", 2*accesslog.MaxLine)+"\n"+native(2, 0, "/b"))
	assert.Equal(t, []string{"/a", "/b"}, paths)
	assert.Equal(t, []int64{4, 2, 2}, []int64{s.Lines, s.Bad, s.Kept})
	assert.Contains(t, s.FirstBad, `access.log:2, "half a line"`)
	assert.Equal(t, []string{"squid"}, s.Formats)
}
