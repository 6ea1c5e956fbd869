package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/operate/admin"
)

func TestTheCommandThatSitesPrintsCuresASiteAndIsSaved(t *testing.T) {
	t.Parallel()
	p := newPair(t)
	p.settings["config"] = p.write("catalyst.toml", "images = 3 # few\n")
	u := p.start().user(2)
	visit := func(n int) (hit bool) {
		target := fmt.Sprint("/private/", n)
		p.site.page(target, "<p>A page", "Cache-Control: private")
		from := p.site.page(fmt.Sprint("/from/", n), links(target), "Cache-Control: private")
		u.open(from)
		return u.click(target, "Referer: "+from, "Sec-Fetch-Dest: document").hit()
	}
	for n := range 4 {
		require.False(t, visit(n))
	}
	p.await("the clicks", func(r *admin.Status) bool { return r.Lost["private"] == 4 })
	assert.Regexp(t, `127.0.0.1 +4 +0 +0.0 s .* private\n`, p.must("sites"))
	explained := strings.Split(strings.TrimSpace(p.must("sites", p.site.URL)), "\n")
	command := strings.Fields(explained[len(explained)-1])
	require.Equal(t, strings.Fields("catalyst set --save --for 127.0.0.1 serve-once=private"), command)
	assert.Contains(t, p.must(command[1:]...), "serve-once for 127.0.0.1 is now private (was the general setting). It outlives a restart")
	assert.True(t, visit(4))

	assert.Contains(t, p.must("set", "--save", "deny=/private/6", "workers=8"), "deny is now /private/6 (was not set). It outlives")
	assert.True(t, visit(5), "a reload keeps the site's setting")
	assert.False(t, visit(6))
	saved, err := os.ReadFile(p.settings["config"])
	require.NoError(t, err)
	assert.Equal(t, "images = 3 # few\ndeny = [\"/private/6\"]\nworkers = 8\n\n[sites.\"127.0.0.1\"]\nserve-once = \"private\"\n",
		string(saved))
	assert.Contains(t, p.must("config"), `sites."127.0.0.1".serve-once = "private"`)

	_, metrics := p.admin("GET", "/metrics", "")
	assert.Contains(t, metrics, `catalyst_clicks_lost_total{reason="private"} 4`)
	assert.NotContains(t, metrics, "127.0.0.1")
	p.must("forget", p.site.URL)
	var report admin.Sites
	require.NoError(t, json.Unmarshal([]byte(p.must("sites", "--json")), &report))
	assert.Empty(t, report.Sites)
}
