package bench

import (
	_ "embed"
	"html/template"
	"strings"
)

//go:embed report.html
var page string

// HTML returns the report as one page that loads nothing else.
func (r *Report) HTML() (string, error) {
	t, err := template.New("").Parse(page)
	if err != nil {
		return "", err
	}
	charts := []chart{
		r.chart(chart{Title: "Hit rate against N", Axis: "links prefetched from each page (N)", Left: 60},
			func(run Run) float64 { return float64(run.Links) }, "%g", false),
		r.chart(chart{Title: "Hit rate against traffic", Axis: "traffic, as a multiple of that with Squid alone", Left: 530},
			func(run Run) float64 { return run.TrafficRatio }, "%gx", true),
	}
	table, legend := r.table(), charts[0].Lines
	var b strings.Builder
	err = t.Execute(&b, struct {
		Summary        string
		Heading, Notes []string
		Rows           [][]string
		Charts         []chart
		Legend         []line
		Height         int
	}{r.summary(), table[0], r.notes(), table[1:], charts, legend, legend[len(legend)-1].LegendY + 20})
	return b.String(), err
}
