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
	advice := r.recommend(r.budget())
	var b strings.Builder
	err = t.Execute(&b, struct {
		Reasons, Notes   []string
		Command, Perfect string
		Summary          []fact
		Charts           []chart
		Main, Further    table
	}{
		advice.reasons, r.notes(), advice.command(), r.perfect(), r.summary(),
		[]chart{r.chart(true), r.chart(false)}, r.table(mainColumns()), r.table(furtherColumns()),
	})
	return b.String(), err
}
