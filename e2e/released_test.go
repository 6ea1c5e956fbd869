package e2e

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheReleasedSquidLinesStillGetHits(t *testing.T) {
	t.Parallel()
	bothSchemes(t, func(t *testing.T, p *pair) {
		released, err := os.ReadFile(map[bool]string{false: "testdata/released/plain.conf", true: "testdata/released/https.conf"}[p.https])
		require.NoError(t, err)
		port := func(address string) string { return address[strings.LastIndexByte(address, ':')+1:] }
		p.edit = func(string) string {
			return without("/var/log/")(strings.NewReplacer(
				"3130", port(p.squid.ICP), "3150", port(p.settings["http"]), "3151", port(p.settings["icp"]), "3152", port(p.settings["feed"]), "3153", port(p.settings["icap"]),
			).Replace(string(released)))
		}
		u := p.start().user(2)
		u.open(p.site.page("/", links("/1.htm", "/2.htm", "/3.htm?id=1"), fresh))
		assert.Equal(t, p.https, p.status().Prefetch.Skipped["query"] == 0, "these lines let no http page with a query be a hit")
		assert.True(t, u.click("/1.htm", analyticsCookie).hit())
		assert.False(t, u.click("/2.htm", "Cookie: user=ann").hit())
		assert.Positive(t, p.status().Feed.OldLines)
	})
}
