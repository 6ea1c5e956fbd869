package figures

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/testenv"
)

const (
	manual = "../../docs/benchmarks.md"
	readme = "../../README.md"
	sample = "testdata/sample.txt"

	wholeDay = 6000
	// The budget's constants were chosen on the games before this one.
	firstHeldOut = 9000
)

func withinBudget() []string { return []string{"--links", "10", "--max-traffic", "2x"} }

func build(t testing.TB) string {
	program := filepath.Join(t.TempDir(), "catalyst")
	cmd := exec.CommandContext(t.Context(), "go", "build", "-o", program, "../../catalyst")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, string(out))
	return program
}

// report returns the result of bench replay, and the CPU time that it took.
func report(t testing.TB, program string, args ...[]string) (r bench.Report, cpu time.Duration) {
	cmd := exec.CommandContext(t.Context(), program, "bench", "replay", "--config", os.DevNull, "--json")
	cmd.Args = append(cmd.Args, slices.Concat(args...)...)
	var complaints strings.Builder
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	require.NoError(t, err, complaints.String())
	require.NoError(t, json.Unmarshal(out, &r))
	return r, cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
}

// cells returns the clicks served, the hit rate, the time saved and the traffic, as the end of a table's row.
func cells(r bench.Run) string {
	return fmt.Sprintf(" %s | %s | %.0f ms | %s |\n", figure.Percent(figure.Ratio(r.ClicksServed, r.Clicks)), figure.Percent(r.HitRate),
		1000*r.SavedPerClick, figure.Times(r.TrafficRatio))
}

// The whole logs take minutes, so this test replays a little of each. What changes those results changes the manual's too.
func TestTheManualsFiguresAreThoseOfThisCode(t *testing.T) {
	if testing.Short() {
		t.Skip("this builds the program")
	}
	w, program, got := newWiki(t), build(t), ""
	for _, log := range [][]string{day{visits: 150}.feed(t, w), day{visits: 150, unmarked: true}.feed(t, w), w.accessLog(t, w.games[:300])} {
		r, _ := report(t, program, log, withinBudget())
		got += "|" + cells(r.Runs[0])
	}
	if testenv.UpdatingDocs() {
		require.NoError(t, os.WriteFile(sample, []byte(got), 0o644))
	}
	want, err := os.ReadFile(sample)
	require.NoError(t, err)
	assert.Equal(t, string(want), got, "the engine's choices have changed: run `make figures`")
}

func TestWriteTheFigures(t *testing.T) {
	if !testenv.UpdatingDocs() {
		t.Skip("`make figures` runs this")
	}
	w, program := newWiki(t), build(t)
	var days [3]string
	t.Run("replay", func(t *testing.T) {
		t.Run("curve", func(t *testing.T) {
			t.Parallel()
			writeCurve(t, program, w.accessLog(t, w.games[firstHeldOut:]))
		})
		names := [...]string{"Real hosts' headers", "No page has cache headers, as with WordPress", "The same, with a click every 1.5 s"}
		for i, d := range []day{{wholeDay, false, 0}, {wholeDay, true, 0}, {wholeDay, true, 1500 * time.Millisecond}} {
			t.Run(names[i], func(t *testing.T) {
				t.Parallel()
				r, _ := report(t, program, d.feed(t, w), withinBudget())
				days[i] = "| " + names[i] + " | " + figure.Percent(r.Alone.HitRate) + " |" + cells(r.Runs[0])
			})
		}
	})
	const head = "| The day | Hit rate, Squid alone | Clicks served | Hit rate | Saved per click | Traffic |\n|---|---|---|---|---|---|\n"
	require.False(t, t.Failed())
	testenv.Generated(t, manual, "day", head+days[0]+days[1]+days[2])
	testenv.Generated(t, readme, "day", head+days[0]+days[1])
}

func writeCurve(t *testing.T, program string, log []string) {
	r, _ := report(t, program, log, []string{"--links", "1,2,3,5,20", "--max-traffic", "0,1.5x,2x,3x"})
	table := "| Links | Clicks served | Hit rate | Saved per click | Traffic |\n|---|---|---|---|---|\n| Squid alone |" + cells(r.Alone)
	for _, run := range r.Runs {
		budget := map[bool]string{true: fmt.Sprintf(" within %gx", run.MaxTraffic)}[run.MaxTraffic > 0]
		table += fmt.Sprint("| ", run.Links, budget, " |", cells(run))
	}
	testenv.Generated(t, manual, "curve", table)
	page, err := r.HTML()
	require.NoError(t, err)
	chart := regexp.MustCompile(`(?s)<svg.*?</svg>`).FindString(page)
	require.NoError(t, os.WriteFile("../../docs/curve.svg", []byte(chart+"\n"), 0o644))
}

// BenchmarkReplay measures the CPU time of a day's replay, also for the program that BASELINE names.
func BenchmarkReplay(b *testing.B) {
	w, programs := newWiki(b), [][2]string{{"this", build(b)}}
	if path := os.Getenv("BASELINE"); path != "" {
		programs = append(programs, [2]string{"baseline", path})
	}
	for _, headers := range []string{"real", "unmarked"} {
		log := day{visits: wholeDay, unmarked: headers == "unmarked"}.feed(b, w)
		for _, program := range programs {
			b.Run(headers+"/"+program[0], func(b *testing.B) {
				for b.Loop() {
					r, cpu := report(b, program[1], log, withinBudget())
					b.ReportMetric(cpu.Seconds(), "CPU-s")
					b.ReportMetric(100*figure.Ratio(r.Runs[0].ClicksServed, r.Runs[0].Clicks), "served-%")
				}
			})
		}
	}
}
