package apps

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/measure/replay"
	"github.com/catalyst/catalyst/internal/observe/logfiles"
	"github.com/catalyst/catalyst/internal/operate/config"
)

// compareFigures sets what catalyst reports beside what the origin and the browser measured, and returns a table.
// Each application is read three times: through Squid alone, in a dry run, and with prefetching.
func (s servers) compareFigures(b *testing.B, p *pace) string {
	var tables []*string
	var steps []func()
	for _, a := range slices.DeleteFunc(applications(), func(a app) bool { return a.sessions }) {
		for _, scheme := range []string{"http", "https"} {
			if !chosen(b, a.name+"/"+scheme+"/figures") {
				continue
			}
			c := cell{app: a, scheme: scheme, reader: analytics, setup: map[bool]string{false: byDefault, true: "private"}[a.name == "mediawiki"]}
			rows := new(string)
			tables, steps = append(tables, rows), append(steps, asPart(b, func(b testing.TB) {
				for _, row := range c.figures(b, s, p) {
					*rows += fmt.Sprintf("| %s | %s | %s |\n", a.name, scheme, row)
				}
			}))
		}
	}
	p.each(steps...)
	table := "| Application | Scheme | Source | Clicks served | Hit rate | Traffic | Saved per click |\n" + strings.Repeat("|---", 7) + "|\n"
	for _, rows := range tables {
		table += *rows
	}
	return table
}

func (c cell) figures(b testing.TB, s servers, p *pace) []string {
	base, dry := c, c
	base.setup, dry.dryRun = alone, true
	var without, watched, with result
	p.each(func() { without = base.measure(b, s, p) }, func() { watched = dry.measure(b, s, p) }, func() { with = c.measure(b, s, p) })
	require.False(b, b.Failed())
	replayed := c.replay(b, watched)
	b.Logf("medians, alone and with catalyst: first byte %.0f and %.0f ms, load %.0f and %.0f ms", without.wait, with.wait,
		without.load, with.load)
	gain, estimate := with.status.Gain, watched.status.Curve.Points[watched.status.Links-1]
	traffic := func(r result) string { return figure.Times(figure.Ratio(r.bytes, without.bytes)) }
	return []string{
		fmt.Sprintf("measured | %d | %s | %s | %.0f ms", with.served+with.squidHits-without.squidHits, figure.Percent(with.hitRate),
			traffic(with), without.meanLoad-with.meanLoad),
		fmt.Sprintf("status | %d | %s | %s | %.0f ms", gain.ClicksServed, figure.Percent(gain.HitRate), figure.Times(gain.TrafficRatio),
			1000*gain.SavedPerClick),
		fmt.Sprintf("dry run | %.0f | | %s |", estimate.Gained*float64(watched.status.Curve.Clicks), figure.Times(estimate.TrafficRatio)),
		fmt.Sprintf("replay | %d | %s | %s |", replayed.ClicksServed, figure.Percent(replayed.HitRate), figure.Times(replayed.TrafficRatio)),
		fmt.Sprintf("the dry run's own cost: measured, and in status | | | %s, %s |", traffic(watched),
			figure.Times(watched.status.Gain.TrafficRatio)),
	}
}

// replay does as an admin would who has saved the feed of a dry run: it has wget mirror the opened pages and their
// links, and replays the log.
func (c cell) replay(b testing.TB, watched result) bench.Run {
	dir := b.TempDir()
	log, site := filepath.Join(dir, "access.log"), filepath.Join(dir, "site")
	require.NoError(b, os.WriteFile(log, watched.squid.LogText(), 0o600))
	args := []string{
		"--no-config", "--quiet", "--recursive", "--level=1", "--page-requisites", "--adjust-extension", "--no-check-certificate",
		"--directory-prefix=" + site,
		"--reject-regex=Special:|[?&](action|do|oldid|redlink|printable)=", "-e", c.scheme + "_proxy=" + watched.squid.HTTP, "-e",
		"no_proxy=none.invalid",
	}
	for _, line := range watched.squid.Log() {
		if line.ShowsPage() {
			args = append(args, string(line.URL))
		}
	}
	_ = exec.CommandContext(b.Context(), "wget", args...).Run() // It fails if any link is dead.

	flags := map[string][]string{"allow-net": {"127.0.0.1"}}
	if c.setup != byDefault {
		flags["serve-once"] = []string{c.setup}
	}
	settings, err := config.Load(config.Sources{Flags: flags})
	require.NoError(b, err)
	r, err := replay.Open(b.Context(), replay.Config{
		Logs: logfiles.Source{Paths: []string{log}}, Site: replay.Mirror(site), Settings: settings,
		Model: replay.Model{Delay: originDelay, Bandwidth: 100e6, SquidSize: 256e6},
	})
	require.NoError(b, err)
	defer r.Close()
	report, err := r.Sweep(b.Context(), []replay.Setting{{Policy: settings.Policy, Links: settings.Links, Images: settings.Images}})
	require.NoError(b, err)
	return report.Runs[0]
}
