package replay

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/observe/logfiles"
	"github.com/catalyst/catalyst/internal/operate/config"
)

// BenchmarkDryRun sets the curve of a dry run beside replays that do fetch.
func BenchmarkDryRun(b *testing.B) {
	if os.Getenv("LOG") == "" {
		b.Skip("set LOG to an access log, and SITE to its pages")
	}
	settings, err := config.Load(config.Sources{})
	require.NoError(b, err)
	r, err := Open(b.Context(), Config{
		Logs: logfiles.Source{Paths: []string{os.Getenv("LOG")}}, Site: Mirror(os.Getenv("SITE")), Settings: settings,
		Model: Model{PageLifetime: time.Hour, ResourceLifetime: 168 * time.Hour, Delay: 100 * time.Millisecond, Bandwidth: 2_500_000,
			SquidSize: 256e6},
	})
	require.NoError(b, err)
	defer r.Close()
	at := func(links int) Setting {
		return Setting{Policy: settings.Policy, Links: links, Images: settings.Images}
	}

	dry := r.newRun(at(settings.Links), leading)
	drySettings := r.settingsAt(at(settings.Links))
	drySettings.DryRun, drySettings.MaxTraffic = true, 1000 // A replay has a meter only under a budget.
	dry.system.Configure(drySettings)
	_, err = r.each(b.Context(), func(l line) { dry.request(&l) })
	require.NoError(b, err)
	report, err := r.Sweep(b.Context(), []Setting{at(1), at(5), at(20)})
	require.NoError(b, err)
	for _, run := range report.Runs {
		point := dry.system.Gain.Curve().Points[run.Links-1]
		for unit, value := range map[string]float64{
			"covered-dry": point.Covered, "covered-replay": ratio(run.ClicksCovered, run.Clicks), "traffic-dry": point.TrafficRatio,
			"traffic-replay": run.TrafficRatio,
		} {
			b.ReportMetric(value, fmt.Sprint(run.Links, "-", unit))
		}
	}
}
