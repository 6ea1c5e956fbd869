package admin

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/testenv"
)

const alerts, dashboard = "../../../etc/prometheus-alerts.yml", "../../../etc/grafana-dashboard.json"

func TestTheAlertsAndTheDashboardNameOnlyMetricsThatExist(t *testing.T) {
	served := ask(t, &recorder{}, "GET /metrics", "", nil).Body.String()
	for _, m := range Metrics(&Status{}) { // A metric with labels is not served until it has a value.
		served += "\n" + m.Name + " "
	}
	for _, path := range []string{alerts, dashboard} {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		names := regexp.MustCompile(`\b(catalyst|process)_\w+`).FindAllString(string(text), -1)
		require.Greater(t, len(names), 10)
		for _, name := range names {
			assert.Contains(t, served, "\n"+name+" ", path)
		}
	}
}

func promtool(t *testing.T, args ...string) {
	t.Helper()
	if testing.Short() {
		t.Skip("this needs promtool")
	}
	out, err := exec.CommandContext(t.Context(), testenv.Program(t, "promtool"), args...).CombinedOutput()
	require.NoError(t, err, string(out))
}

func TestPrometheusTakesTheAlertsAndRaisesEachOnlyWhenItShould(t *testing.T) {
	promtool(t, "check", "rules", alerts)
	promtool(t, "test", "rules", "testdata/alerts_test.yml")
}

func TestPrometheusTakesEachQueryOfTheDashboard(t *testing.T) {
	text, err := os.ReadFile(dashboard)
	require.NoError(t, err)
	var board struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	require.NoError(t, json.Unmarshal(text, &board))
	require.NotEmpty(t, board.Panels)
	rules, variables := "groups:\n- name: dashboard\n  rules:\n", strings.NewReplacer("$__rate_interval", "5m", "$__range", "1d")
	for i, panel := range board.Panels {
		require.NotEmpty(t, panel.Targets)
		for k, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: panel%d_%d, expr: %q}\n", i, k, variables.Replace(target.Expr))
		}
	}
	path := filepath.Join(t.TempDir(), "rules.yml")
	require.NoError(t, os.WriteFile(path, []byte(rules), 0o600))
	promtool(t, "check", "rules", path)
}
