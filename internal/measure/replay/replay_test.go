package replay

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/observe/logfiles"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/option/gain"
)

// watched opens the log that LOG names, and returns the curve that a dry run has after it.
func watched(b *testing.B) (*Replay, *config.Settings, gain.Curve) {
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
	b.Cleanup(func() { require.NoError(b, r.Close()) })

	present := Setting{Policy: settings.Policy, Links: settings.Links, Images: settings.Images}
	dry, drySettings := r.newRun(present, leading), r.settingsAt(present)
	drySettings.DryRun, drySettings.MaxTraffic = true, 1000 // A replay has a meter only under a budget.
	dry.system.Configure(drySettings)
	_, err = r.each(b.Context(), func(l line) {
		if l.Elapsed == 0 { // The feed always has a request's time, which the curve needs, but some logs lack it.
			l.Elapsed = dry.web.takes(l.Size)
		}
		dry.request(&l)
	})
	require.NoError(b, err)
	return r, settings, dry.system.Gain.Curve()
}

// BenchmarkLiveAdvice replays the settings that tune takes from a dry run's curve. Their saving can be set beside the one
// that tune prints for the same log.
func BenchmarkLiveAdvice(b *testing.B) {
	r, settings, curve := watched(b)
	advice, err := (&admin.Status{Curve: curve, Links: settings.Links, Images: settings.Images}).Advice(2, nil)
	require.NoError(b, err)
	b.Log(advice)
	file := filepath.Join(b.TempDir(), "advice.toml")
	require.NoError(b, os.WriteFile(file, []byte(advice), 0o600))
	advised, err := config.Load(config.Sources{File: file})
	require.NoError(b, err)
	report, err := r.Sweep(b.Context(), []Setting{{Policy: advised.Policy, Links: advised.Links, Images: advised.Images, MaxTraffic: 2}})
	require.NoError(b, err)
	b.ReportMetric(1000*report.Runs[0].SavedPerClick, "saved-ms")
	b.ReportMetric(report.Runs[0].TrafficRatio, "traffic")
}

// BenchmarkDryRun sets the curve of a dry run beside replays that do fetch.
func BenchmarkDryRun(b *testing.B) {
	r, settings, curve := watched(b)
	at := func(links int) Setting {
		return Setting{Policy: settings.Policy, Links: links, Images: settings.Images}
	}
	report, err := r.Sweep(b.Context(), []Setting{at(1), at(5), at(20)})
	require.NoError(b, err)
	for _, run := range report.Runs {
		point := curve.Points[run.Links-1]
		for unit, value := range map[string]float64{
			"covered-dry": point.Covered, "covered-replay": ratio(run.ClicksCovered, run.Clicks), "traffic-dry": point.TrafficRatio,
			"traffic-replay": run.TrafficRatio,
		} {
			b.ReportMetric(value, fmt.Sprint(run.Links, "-", unit))
		}
	}
}
