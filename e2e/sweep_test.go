package e2e

import (
	"maps"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// BenchmarkSweep times the default sweep over the log in LOG, with the pages in SITE if that is set.
func BenchmarkSweep(b *testing.B) {
	if os.Getenv("LOG") == "" {
		b.Skip("set LOG to an access log")
	}
	all := programs()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				cmd := exec.CommandContext(b.Context(), all[name], "bench", "replay", "--config", os.DevNull, "--site", os.Getenv("SITE"),
					os.Getenv("LOG"))
				out, err := cmd.CombinedOutput()
				require.NoError(b, err, string(out))
				usage, _ := cmd.ProcessState.SysUsage().(*syscall.Rusage)
				b.ReportMetric(float64(usage.Maxrss<<10)/1e6, "resident-MB")
				b.ReportMetric((cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds(), "CPU-s")
			}
		})
	}
}
