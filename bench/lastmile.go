package bench

import (
	"fmt"

	"github.com/catalyst/catalyst/internal/base/figure"
)

// lastMile returns the table of hints beside the paper's figures, or nil if no last mile was modelled.
func (r *Report) lastMile() [][]string {
	if r.Alone.LastMile == nil {
		return nil
	}
	rows := [][]string{{"hints over the last mile", "request savings", "latency reduction", "wasted bandwidth"}}
	for _, run := range r.Runs {
		if m := run.LastMile; m != nil && run.Links > 0 {
			rows = append(rows,
				[]string{fmt.Sprintf("%s, %d links, %d images", run.Policy, run.Links, run.Images), figure.Percent(m.RequestSavings),
					figure.Percent(m.LatencyReduction), figure.Percent(m.WastedBandwidth)},
				[]string{"with a perfect predictor", figure.Percent(m.PerfectRequestSavings), figure.Percent(m.PerfectLatencyReduction),
					figure.Percent(0)})
		}
	}
	return append(rows,
		[]string{"Jacobson and Cao at 56 kbit/s", "", "9.3%", "52%"},
		[]string{"with less waste", "", "about 7%", "10%"},
		[]string{"with a perfect predictor", "", "over 20%", ""})
}
