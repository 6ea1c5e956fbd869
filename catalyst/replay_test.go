package main

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/testenv"
)

func save(t *testing.T, path, text string) string {
	t.Helper()
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// smallSite is an index with three links, the second of which has an image. Each has 1000 bytes.
func smallSite(t *testing.T) string {
	dir := t.TempDir()
	for name, html := range map[string]string{
		"index.html": "<a href=a>A</a><a href=b.html>B</a><a href=c/>C</a>", "a.html": "", "b.html": "<img src=b.png>", "b.png": "",
		"c/index.html": "",
	} {
		save(t, filepath.Join(dir, "s.test", name), fmt.Sprintf("%-1000s", html))
	}
	return dir
}

func combined(client, second int, path, referer string) string {
	return fmt.Sprintf("10.0.0.%d - - [01/Jan/2024:00:%02d:%02d +0000] \"GET http://s.test%s HTTP/1.1\" 200 1000 %q \"Fox\" "+
		"TCP_MISS:HIER_DIRECT\n",
		client, second/60, second%60, path, referer)
}

// smallLog has two clients that both go from the index to its second link.
func smallLog() []string {
	return []string{
		combined(1, 0, "/", "-"), combined(1, 10, "/b.html", "http://s.test/"), combined(1, 11, "/b.png", "http://s.test/b.html"),
		combined(2, 20, "/", "-"), combined(2, 30, "/b.html", "http://s.test/"),
	}
}

func replayed(t *testing.T, args, stdin string) (report bench.Report) {
	t.Helper()
	out, failure := call(t, "bench replay --json "+args, stdin)
	require.NoError(t, json.Unmarshal([]byte(out), &report), failure)
	return report
}

func TestReplayOfALogThatCanBeWorkedOutByHand(t *testing.T) {
	args := "- --policy order --links 0,1,2 --site " + smallSite(t)
	r := replayed(t, args, strings.Join(smallLog(), ""))
	var rows []string
	for _, run := range r.Runs {
		rows = append(rows, fmt.Sprintf("%g+%g covered %d/%d precision %.2f wasted %d traffic %.2f",
			run.Cached, run.Prefetched, run.ClicksCovered, run.Clicks, run.Precision, run.WastedBytes, run.TrafficRatio))
	}
	assert.Equal(t, []string{
		"0.4+0 covered 0/2 precision 0.00 wasted 0 traffic 1.00",
		"0.4+0 covered 0/2 precision 0.00 wasted 1000 traffic 1.33",
		"0.2+0.6 covered 2/2 precision 0.67 wasted 1000 traffic 1.33",
	}, rows)
	assert.InDelta(t, 0.8, r.Perfect.HitRate, 0)
	assert.InDelta(t, 1.5, *r.Runs[2].HB, 0.001)
	assert.InDelta(t, (100.4+4*2)/(3*100.4+2*2), r.Runs[2].LatencyRatio, 0.001)

	slow := replayed(t, args+" --delay 4s", strings.Join(smallLog()[:2], "")).Runs[2]
	assert.Equal(t, []float64{0, 0.5}, []float64{slow.HitRate, slow.Partial})
}

// The second client is hinted two pages of 1000 bytes, and has 10 s in which to get them.
func TestHintsSaveWhatTheLastMileCanPushInThePause(t *testing.T) {
	mile := func(flags string) bench.LastMile {
		return *replayed(t, "- --policy order --links 2 --site "+smallSite(t)+" --last-mile "+flags,
			strings.Join(smallLog(), "")).Runs[0].LastMile
	}
	both := mile("1kB")
	assert.InDelta(t, 1.0/5, both.RequestSavings, 0.001)
	assert.InDelta(t, 1.0/5, both.WastedBandwidth, 0.01)
	assert.InDelta(t, 1.002/(5+0.1004+4*0.002), both.LatencyReduction, 0.001)
	for _, onlyTheFirst := range []string{"1kB --idle 1s", "1kB --buffer 1500"} {
		assert.Zero(t, mile(onlyTheFirst).RequestSavings, onlyTheFirst)
	}
}

func TestLearnedGoesOnlyByEarlierClicks(t *testing.T) {
	log := strings.Join(smallLog(), "")
	runs := replayed(t, "- --links 1 --policy order,learned,ppm,visit --site "+smallSite(t),
		log+combined(3, 40, "/", "-")+combined(3, 50, "/b.html", "http://s.test/")).Runs
	// One click may be chance, so it takes two to lift the second link.
	assert.Equal(t, []int64{0, 1, 1, 0}, []int64{runs[0].ClicksCovered, runs[1].ClicksCovered, runs[2].ClicksCovered, runs[3].ClicksCovered})
}

func TestKeepingFreshTurnsMissesIntoHitsWithinItsBudget(t *testing.T) {
	var log string
	for n := range 50 {
		log += combined(n, 70*n, "/b.png", "-")
	}
	const args = "- --links 0 --resource-lifetime 1m --refresh-rate "
	off, on := replayed(t, args+"0", log).Runs[0], replayed(t, args+"1kB", log).Runs[0]
	assert.Zero(t, off.HitRate)
	assert.InDelta(t, 47.0/50, on.HitRate, 0, "from the third client on")
	assert.Zero(t, replayed(t, args+"1kB", strings.ReplaceAll(log, " 1000 ", " 100000 ")).Runs[0].HitRate)
}

func TestModelGivesThePapersFigures(t *testing.T) {
	out, _ := call(t, "bench model --refresh-by apl --json", "")
	var state bench.SteadyState
	require.NoError(t, json.Unmarshal([]byte(out), &state))
	assert.InDelta(t, 0.2485, state.Demand.HitRate, 0.02)
	assert.InDelta(t, 60.12, state.Demand.Kilobits, 2)
	assert.InDelta(t, 0.4021, state.Curves[0].Points[2].HitRate, 0.02)
	assert.InDelta(t, 200, state.Curves[0].Best.Objects, 40)
}

func TestALogReadsTheSameHoweverItWasSaved(t *testing.T) {
	site, dir, lines := " --links 2 --site "+smallSite(t), t.TempDir(), smallLog()
	plain := strings.Join(lines, "")
	want := replayed(t, "-"+site, plain)
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, _ = w.Write([]byte(strings.Join(lines[:2], "")))
	require.NoError(t, w.Close())
	utf16, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(plain)
	backwards := slices.Clone(lines)
	slices.Reverse(backwards)

	for _, text := range []string{"\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n\r\n"), utf16, strings.Join(backwards, ""),
		strings.ReplaceAll(plain, "Fox", "F\xff\x00x")} {
		assert.Equal(t, want, replayed(t, "-"+site, text))
	}
	rotated := save(t, dir+"/access.log", strings.Join(lines[2:], "")) + " " + save(t, dir+"/access.log.1.gz", zipped.String())
	assert.Equal(t, want, replayed(t, rotated+site, ""))
	assert.Equal(t, want, replayed(t, "-"+site+"/s.test", plain), "the host's own folder")
}

func TestWhatALogCannotShowIsSaid(t *testing.T) {
	native := func(second int, rest string) string {
		return fmt.Sprintf("%d.500     20 10.0.0.1 %s - HIER_DIRECT/10.9.9.9 text/html\n", 1700000000+second, rest)
	}
	log := native(0, "TCP_MISS/200 1000 GET http://s.test/") + "<script>\x1b[31m\n" + native(5, "TCP_MISS/200 1000 GET http://s.test/a") +
		native(6, "TCP_TUNNEL/200 3000 CONNECT bank.test:443") + native(4000, "TCP_MISS/200 1000 GET http://s.test/find?")
	args := "bench replay - --links 1 --site " + smallSite(t)
	out, _ := call(t, args, log)
	for _, want := range []string{
		"1 in 3 requests", "squid format", "66.7% of page views", `Bad lines: 1, left out. The first is standard input:2, "<script>\x1b[31m"`,
		"upper bound", "tunnels: 1, with 50.0%", "stripped: 1", "no Referer", "100.0%",
	} {
		assert.Contains(t, out, want)
	}
	page, _ := call(t, args+" --html", log)
	assert.NotRegexp(t, "<script|src=|href=|NaN|ZgotmplZ", page)
	assert.Contains(t, page, "&lt;script&gt;")
	csv, _ := call(t, args+" --csv", log)
	assert.Regexp(t, `^policy,links,.*\nlearned,1,10,3,[0-9.,]+\n$`, csv)

	for input, want := range map[string]string{
		"": "is empty", "hello\n": `standard input:1, "hello": it is in none of the formats`, "catalyst3 x\n": "newer catalyst",
		native(0, "TCP_TUNNEL/200 1 CONNECT bank.test:443"):                    "1 are CONNECT tunnels",
		strings.Replace(combined(1, 0, "/", "-"), "http://s.test/", "/own", 1): "not an absolute URL",
	} {
		_, failure := call(t, args, input)
		assert.Contains(t, failure, want)
	}
}

func TestCoveredIsNotServable(t *testing.T) {
	feed := func(second int, path, referer, cookie, cacheControl string) string {
		return fmt.Sprintf(`catalyst1 %d.000 5 10.0.0.1 TCP_MISS 200 HIER_DIRECT 1000 GET "http://s.test%s" "-" "text/html" - "-" `+
			`%q%s %q "-" %q%s`+"\n",
			1700000000+second, path, referer, strings.Repeat(` "-"`, 9), cookie, cacheControl, strings.Repeat(` "-"`, 6))
	}
	site := " - --site " + smallSite(t)
	for name, c := range map[string]struct {
		index, cookie, linked string
		servable              int64
	}{
		"public":           {"max-age=600", "", "max-age=600", 1},
		"private":          {"max-age=600", "-", "private", 0},
		"cookies unproven": {"no-cache", "", "max-age=600", 0},
		"served once":      {"no-cache", "-", "-", 1},
	} {
		log := feed(0, "/", "-", c.cookie, c.index) + feed(5, "/a", "http://s.test/", c.cookie, c.linked)
		run := replayed(t, "--links 1"+site, log).Runs[0]
		assert.Equal(t, []int64{1, c.servable, c.servable}, []int64{run.ClicksCovered, *run.ClicksServable, int64(2 * run.Prefetched)}, name)
		advice, _ := call(t, "tune"+site, log)
		assert.Equal(t, c.servable == 0, strings.Contains(advice, "will not pay"), advice)
	}
}

func TestTuneKeepsToItsBudgetAndPrintsConfig(t *testing.T) {
	site := " - --site " + smallSite(t)
	for budget, want := range map[string][2]int{"1.1x": {0, 10}, "2x": {2, 2}} {
		out, _ := call(t, "tune --max-traffic "+budget+site, strings.Join(smallLog(), ""))
		s, err := config.Load(config.Sources{File: save(t, t.TempDir()+"/c.toml", out)})
		require.NoError(t, err)
		assert.Equal(t, want, [2]int{s.Links, s.Images}, out)
	}
	tunnel := `10.0.0.1 - - [01/Jan/2024:00:00:00 +0000] "CONNECT a.test:443 HTTP/1.1" 200 9000000 TCP_TUNNEL:HIER_DIRECT`
	out, _ := call(t, "tune"+site, strings.Join(smallLog(), "")+tunnel)
	assert.Contains(t, out, "will not pay here: 99.9% of the bytes pass through tunnels")
	out, _ = call(t, "tune -", strings.Join(smallLog(), ""))
	assert.Contains(t, out, "give --site")
}

func TestPagesAreFetchedOnlyWhenAskedAndOnlyOnce(t *testing.T) {
	var mu sync.Mutex
	var asked []string
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		asked = append(asked, r.URL.Path)
		if r.URL.Path == "/robots.txt" {
			_, _ = fmt.Fprint(w, "User-agent: *\nDisallow: /closed")
		} else {
			_, _ = fmt.Fprint(w, "<html><a href=b.html>B</a>")
		}
	}))
	defer origin.Close()
	log := strings.Join(smallLog(), "") + combined(1, 40, "/logout", "-") + combined(1, 41, "/closed", "-")
	log = strings.ReplaceAll(log, "http://s.test", origin.URL)
	args := "- --links 1 --allow-net 127.0.0.1 --site " + t.TempDir()
	assert.Zero(t, replayed(t, args, log).Runs[0].ClicksCovered)
	for range 2 {
		assert.EqualValues(t, 2, replayed(t, args+" --fetch", log).Runs[0].ClicksCovered)
	}
	mu.Lock()
	assert.Equal(t, []string{"/", "/b.html"},
		slices.DeleteFunc(asked, func(path string) bool { return path == "/robots.txt" || strings.HasPrefix(path, "/.well") }))
	mu.Unlock()

	scratch := t.TempDir()
	t.Setenv("TMPDIR", scratch)
	assert.EqualValues(t, 2, replayed(t, "- --links 1 --allow-net 127.0.0.1 --fetch", log).Runs[0].ClicksCovered, "without --site")
	left, _ := os.ReadDir(scratch)
	assert.Empty(t, left, "the pages are browsing history")
}

func TestTheImagesOfMissingPagesAreEstimatedFromTheSitesOthers(t *testing.T) {
	whole, opened, log := t.TempDir(), t.TempDir(), ""
	for n := range 10 {
		page := func(name string) string {
			return fmt.Sprintf("%-1000s", fmt.Sprintf("<img src=logo.png><img src=%[1]s-1.png><img src=%[1]s-2.png><a href=%[1]sx.html>X</a>", name))
		}
		name := fmt.Sprint("p", n)
		for _, dir := range []string{whole, opened} {
			save(t, filepath.Join(dir, "s.test", name+".html"), page(name))
		}
		save(t, filepath.Join(whole, "s.test", name+"x.html"), page(name+"x"))
		for _, file := range []string{name + ".html", "logo.png", name + "-1.png", name + "-2.png"} {
			log += combined(n, 20*n, "/"+file, "-")
		}
	}
	const sweep = "- --policy order --links 1 --images 0,2,10 --site "
	truth, estimate := replayed(t, sweep+whole, log), replayed(t, sweep+opened, log)
	for i, run := range truth.Runs {
		assert.InDelta(t, run.TrafficRatio, estimate.Runs[i].TrafficRatio, 0.01, "%d images", run.Images)
	}
	assert.Greater(t, truth.Runs[2].TrafficRatio, truth.Runs[0].TrafficRatio+0.5)
	out, _ := call(t, "bench replay "+sweep+opened, log)
	assert.Regexp(t, `1 link, 10 images .* about \d\.\d\dx\n`, out)
}

func TestAReplayReportsEachSiteAndSaysThatAShortLogIsTooSmall(t *testing.T) {
	args, log := "- --policy order --links 2 --site "+smallSite(t), strings.Join(smallLog(), "")
	sites := replayed(t, args, log).Sites
	require.Len(t, sites, 1)
	assert.InDelta(t, 0.1, sites[0].SavedSeconds, 0.01)
	sites[0].SavedSeconds = 0
	assert.Equal(t, bench.Site{Site: "s.test", Clicks: 2, ClicksServed: 1, ExtraBytes: 1000}, sites[0])
	assert.Equal(t, "over-limit", replayed(t, strings.Replace(args, "links 2", "links 1", 1), log).Sites[0].Limit)

	out, _ := call(t, "bench replay "+args, log)
	assert.True(t, strings.HasPrefix(out, "The sample is too small to advise on: 2 clicks in 30 seconds."), out)
	assert.Regexp(t, `s.test +2 +1 +0.1 s +1.0 kB`, out)
	assert.NotContains(t, out, "policy=")
}

func TestTheNASALogIsReadWhole(t *testing.T) {
	r := replayed(t, "--links 0 "+testenv.Data(t, "nasa/access.log.gz"), "")
	assert.Equal(t, []int64{33996, 0}, []int64{r.Runs[0].Requests, r.Input.BadLines}, r.Input.FirstBad)
	assert.True(t, r.Input.InferredClicks && r.Runs[0].Clicks > 1000 && r.Runs[0].HitRate > 0.5, r.Runs[0])
}

func TestAReplayOfTheFeedFollowsTheCookieRule(t *testing.T) {
	feed := func(second int, path, referer, note, cacheControl string) string {
		return fmt.Sprintf(`catalyst2 %d.000 5 10.0.0.1 TCP_MISS 200 HIER_DIRECT 1000 GET "http://s.test%s" "-" "text/html" - "-" `+
			`%q%s "" "-" %q%s %q`+"\n",
			1700000000+second, path, referer, strings.Repeat(` "-"`, 9), cacheControl, strings.Repeat(` "-"`, 9), note)
	}
	site := " - --links 1 --site " + smallSite(t)
	for _, c := range []struct {
		note, cacheControl, level string
		hitRate                   float64
	}{
		{"harmless", "-", "unmarked", 0.5}, {"-", "-", "unmarked", 0}, {"harmless", "-", "off", 0},
		{"harmless", "no-cache", "unmarked", 0}, {"harmless", "no-cache", "all", 0.5},
		{"harmless", "private", "all", 0}, {"harmless", "private", "private", 0.5}, {"-", "private", "private", 0},
		{"harmless", "no-store", "private", 0},
	} {
		log := feed(0, "/", "-", c.note, c.cacheControl) + feed(5, "/a", "http://s.test/", c.note, c.cacheControl)
		assert.InDelta(t, c.hitRate, replayed(t, "--serve-once "+c.level+site, log).Runs[0].Prefetched, 0, c)
	}
}

func TestTheDaemonsSettingsApplyToAReplay(t *testing.T) {
	args, log := "- --policy order --links 2 --site "+smallSite(t), strings.Join(smallLog(), "")
	usual := replayed(t, args, log).Runs[0]
	require.Positive(t, usual.Prefetched)
	assert.Equal(t, usual, replayed(t, args+" --dry-run", log).Runs[0], "a replay shows what fetching would gain")

	crowded := strings.Replace(log, " 1000 ", " 1000000 ", 1)
	assert.Positive(t, replayed(t, args, crowded).Runs[0].Prefetched)
	assert.Zero(t, replayed(t, args+" --uplink-rate 1kB", crowded).Runs[0].Prefetched)

	secure := strings.ReplaceAll(log, "http://", "https://")
	assert.Zero(t, replayed(t, args+" --store-size 1kB", secure).Runs[0].Prefetched)
	assert.Positive(t, replayed(t, args+" --store-size 1kB --warm", secure).Runs[0].Prefetched, "Squid's cache holds what it fetches")
}
