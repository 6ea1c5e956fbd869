package bench

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/catalyst/catalyst/internal/base/figure"
)

// SteadyState is the analytic model of keeping objects fresh.
type SteadyState struct {
	Shift  float64       `json:"shift"`
	Demand SteadyPoint   `json:"demand"` // Demand is the result with no prefetching.
	Curves []SteadyCurve `json:"curves"`
}

// SteadyCurve holds the results of one criterion for choosing the objects.
type SteadyCurve struct {
	Criterion string        `json:"criterion"`
	Points    []SteadyPoint `json:"points"`
	Best      SteadyPoint   `json:"best_h_b"`
}

// SteadyPoint is the result of keeping a given number of the best objects fresh.
type SteadyPoint struct {
	Objects  int     `json:"objects"`
	HitRate  float64 `json:"hit_rate"`
	Kilobits float64 `json:"kbit_per_second"`
	HB       float64 `json:"h_b"`
}

// Text returns the model as a table.
func (s *SteadyState) Text() string {
	rows := [][]string{{"criterion", "objects kept", "hit rate", "kbit/s", "H/B"}}
	add := func(name string, p SteadyPoint) {
		rows = append(rows, []string{name, humanize.Comma(int64(p.Objects)), figure.Percent(p.HitRate), fmt.Sprintf("%.1f", p.Kilobits),
			fmt.Sprintf("%.3f", p.HB)})
	}
	add("on demand", s.Demand)
	for _, curve := range s.Curves {
		for _, p := range curve.Points {
			add(curve.Criterion, p)
		}
		add(curve.Criterion+", best H/B", curve.Best)
	}
	return aligned(rows)
}
