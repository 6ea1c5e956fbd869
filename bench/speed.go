package bench

import (
	"math"
	"strconv"

	"github.com/dustin/go-humanize"

	"github.com/catalyst/catalyst/internal/base/figure"
)

// SpeedReport compares the speed of catalyst and Squid on one machine.
type SpeedReport struct {
	Measures []Measure `json:"measures"`
}

// Measure is one figure.
type Measure struct {
	Name     string   `json:"name"`
	Unit     string   `json:"unit"`
	Catalyst float64  `json:"catalyst"`
	Squid    *float64 `json:"squid"` // Squid is nil if Squid does no comparable work.
}

// Text returns the report as a table.
func (r *SpeedReport) Text() string {
	number := func(x float64) string {
		if x >= 100 {
			return humanize.Comma(int64(math.Round(x)))
		}
		return strconv.FormatFloat(x, 'g', 3, 64)
	}
	rows := [][]string{{"", "unit", "catalyst", "Squid", "ratio"}}
	for _, m := range r.Measures {
		rows = append(rows, []string{m.Name, m.Unit, number(m.Catalyst), optional(m.Squid, "", number),
			optional(m.Squid, "", func(squid float64) string { return figure.Times(m.Catalyst / squid) })})
	}
	return aligned(rows)
}
