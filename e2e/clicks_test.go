package e2e

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/measure/replay"
	"github.com/catalyst/catalyst/internal/measure/sandbox"
)

func TestStatusTheDryRunAndTheReplayCountTheSameClicks(t *testing.T) {
	t.Parallel()
	for _, dryRun := range []string{"false", "true"} {
		p := newPair(t, "policy", "learned", "dry-run", dryRun)
		p.settings["save-feed"] = p.squid.Dir + "/feed.log"
		mirror := replay.Mirror(t.TempDir())
		for path, body := range map[string]string{
			"/": "<iframe src=/menu></iframe>" + links("/a", "/b"), "/menu": "<p>Menu", "/a": links("/c"), "/b": "<p>B", "/c": "<p>C",
		} {
			require.NoError(t, mirror.Keep(weburl.URL(p.site.page(path, body, fresh)), []byte(body)))
		}
		nat := p.start().user(2) // Ann and Bob share this address.
		const ann, bob = "User-Agent: Mozilla/5.0 Firefox", "User-Agent: Mozilla/5.0 Safari"
		from := func(path string) string { return "Referer: " + p.site.URL + path }

		nat.click("/", navigating, ann)
		nat.click("/c", navigating, bob)               // He typed this, so it does not follow her page.
		nat.click("/menu", navigating, ann, from("/")) // Her page's own frame.
		nat.open(sandbox.ByName(p.site.URL)+"/advert.htm", navigating, ann, from("/"))
		nat.click("/a", navigating, ann, from("/"))
		nat.click("/b", navigating, ann, from("/")) // This is in a second tab.
		nat.click("/c", navigating, ann, from("/a"))
		nat.click("/", navigating, ann) // She has typed this.

		const clicks, views = 3, 6
		status, report := p.status(), p.replay(p.settings["save-feed"], "--site", string(mirror), "--links", "2")
		assert.EqualValues(t, clicks, status.Gain.Clicks)
		assert.EqualValues(t, clicks, status.Curve.Clicks)
		assert.EqualValues(t, clicks, status.History.Clicks)
		assert.EqualValues(t, clicks, report.Runs[0].Clicks)
		assert.EqualValues(t, views, status.Traffic.Views)
		assert.EqualValues(t, views, report.Input.PageViews)
		assert.InDelta(t, 1, status.Curve.Points[1].Covered, 0, "two links cover each click")
	}
}
