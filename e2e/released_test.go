package e2e

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheReleasedSquidLinesStillGetHits(t *testing.T) {
	for release, suffix := range map[string]string{"058b4ac": "", "cbdb0e3": "-cbdb0e3"} {
		t.Run(release, func(t *testing.T) {
			t.Parallel()
			bothSchemes(t, func(t *testing.T, p *pair) {
				p.edit = p.releasedLines(map[bool]string{false: "plain", true: "https"}[p.https] + suffix + ".conf")
				u := p.start().user(2)
				u.open(p.site.page("/", links("/1.htm", "/2.htm", "/3.htm?id=1"), fresh))
				firstFeed := suffix == ""
				assert.Equal(t, firstFeed && !p.https, p.status().Prefetch.Skipped["query"] > 0, "with that feed no http page with a query is a hit")
				assert.True(t, u.click("/1.htm", analyticsCookie).hit())
				assert.False(t, u.click("/2.htm", "Cookie: user=ann").hit())
				assert.Equal(t, firstFeed, p.status().Feed.OldLines > 0)
			})
		})
	}
}

// releasedLines returns an edit that puts a release's lines, with this pair's ports, in place of the generated ones.
func (p *pair) releasedLines(name string) func(string) string {
	released, err := os.ReadFile("testdata/released/" + name)
	require.NoError(p.t, err)
	ports := strings.NewReplacer(
		"3130", portOf(p.squid.ICP), "3150", portOf(p.settings["http"]), "3151", portOf(p.settings["icp"]),
		"3152", portOf(p.settings["feed"]), "3153", portOf(p.settings["icap"]),
	)
	return func(string) string { return without("/var/log/")(ports.Replace(string(released))) }
}
