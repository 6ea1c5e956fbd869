package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/measure/live"
	"github.com/catalyst/catalyst/internal/measure/replay"
	"github.com/catalyst/catalyst/internal/testenv"
)

func (p *pair) replay(args ...string) (report bench.Report) {
	p.t.Helper()
	out, err := p.run(append([]string{"bench", "replay", "--json"}, args...)...)
	require.NoError(p.t, err, out)
	require.NoError(p.t, json.Unmarshal([]byte(out), &report))
	return report
}

func TestEachFormatThatSquidWritesIsReadRight(t *testing.T) {
	t.Parallel()
	const own = `%{%F %T}tg|%>a|%rm|%#>ru|%>Hs|%<st|"%{Referer}>h"`
	p := newPair(t)
	names := []string{"squid", "common", "combined", "referrer", "given"}
	p.extra = "logformat given " + own + "\n"
	for _, name := range names {
		p.extra += fmt.Sprintf("access_log stdio:%s/%s.log %[2]s\n", p.squid.Dir, name)
	}
	p.settings["save-feed"] = p.squid.Dir + "/feed.log"
	p.site.page("/", links("/a.htm", "/b.htm"), fresh)
	site := replay.Mirror(t.TempDir())
	require.NoError(t, site.Keep(weburl.URL(p.site.URL+"/"), []byte(links("/a.htm", "/b.htm"))))
	const agent = `User-Agent: Odd "quoted" \ agent`
	u := p.start().user(2)
	u.click("/", agent)
	u.click("/logo.png?v=1", agent, "Referer: "+p.site.URL+"/")
	u.click("/b.htm", agent, "Referer: "+p.site.URL+"/")

	for _, name := range append(names, "feed") {
		log := filepath.Join(p.squid.Dir, name+".log")
		testenv.Await(t, log, func() bool { text, _ := os.ReadFile(log); return strings.Contains(string(text), "b.htm") })
		args := []string{log, "--site", string(site), "--links", "1,2"}
		if name == "given" {
			args = append(args, "--logformat", own)
		}
		r := p.replay(args...)
		assert.Equal(t, []string{name}, r.Input.Formats)
		assert.Zero(t, r.Input.BadLines, r.Input.FirstBad)
		assert.Equal(t, []int64{1, 0, 1}, []int64{r.Runs[0].Clicks, r.Runs[0].ClicksCovered, r.Runs[1].ClicksCovered}, name)
		assert.Equal(t, name != "feed", r.Input.UpperBound)
		// The formats named last have no result, by which to tell catalyst's read of the page from a user's.
		assert.Equal(t, map[bool]int64{false: 3, true: 4}[name == "referrer" || name == "given"], r.Runs[0].Requests, name)
	}
}

// liveMirror returns a folder with the pages of the built-in site, under the host that a log has.
func liveMirror(t *testing.T, log []byte) string {
	t.Helper()
	site := t.TempDir()
	origin := regexp.MustCompile(`http://[0-9.:]+`).Find(log)
	for path, html := range live.Pages() {
		require.NoError(t, os.MkdirAll(filepath.Join(site, string(origin[len("http://"):]), filepath.Dir(path)), 0o700))
		require.NoError(t, os.WriteFile(filepath.Join(site, string(origin[len("http://"):]), path), html, 0o600))
	}
	return site
}

// The replay is given only the log of Squid alone, and must foretell the run with catalyst.
func TestReplayAgreesWithLive(t *testing.T) {
	p := newPair(t, "policy", "learned")
	for _, personal := range []bool{false, true} {
		w := live.Workload{Readers: 10, Clicks: 5, Reading: 1200 * time.Millisecond, Delay: 20 * time.Millisecond, Personal: personal}
		alone, err := live.Trial{Workload: w, Setup: live.Alone}.Run(t.Context())
		require.NoError(t, err)
		with, err := live.Trial{Workload: w, Setup: live.Sibling, Policy: "learned", Links: 3, Images: 2}.Run(t.Context())
		require.NoError(t, err)

		r := p.replay(p.write("alone.log", string(alone.Log)), "--site", liveMirror(t, alone.Log), "--links", "0,3", "--images", "2", "--delay",
			"20ms", "--host-conns", "64")
		t.Logf("cookies %t: hit rate %.3f live and %.3f replayed; with Squid alone %.3f and %.3f", personal, with.HitRate(), r.Runs[1].HitRate,
			alone.HitRate(), r.Runs[0].HitRate)
		assert.InDelta(t, alone.HitRate(), r.Runs[0].HitRate, 0.03)
		// On the cookie site each used prefetch pays for further ones, so a difference of one click grows. A click is worth 0.016.
		assert.InDelta(t, with.HitRate(), r.Runs[1].HitRate, map[bool]float64{false: 0.03, true: 0.05}[personal])
		assert.Greater(t, min(with.HitRate(), r.Runs[1].HitRate), alone.HitRate()+0.03, "both must show a gain")
	}
}

func TestBenchLiveComparesEverySetUp(t *testing.T) {
	out, err := newPair(t).run("bench", "live", "--json", "--readers", "2", "--clicks", "2", "--reading", "500ms", "--delay", "1ms", "--links",
		"20", "--images", "1")
	require.NoError(t, err, out)
	var report bench.LiveReport
	require.NoError(t, json.Unmarshal([]byte(out), &report))
	require.Len(t, report.Runs, 20)
	for i, run := range report.Runs {
		assert.Equal(t, run.Links > 0, run.TrafficRatio > 1.2, run)
		if run.Setup == string(live.Through) {
			assert.Greater(t, run.SquidRequests, report.Runs[i+1].SquidRequests, run)
		}
		assert.True(t, run.SquidConnections > 0 && run.SquidCPUMS > 0, run)
	}
}
