package bench

import (
	_ "embed"
	"html/template"
	"strings"

	"github.com/catalyst/catalyst/internal/base/sitetable"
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
		Highlighted      string
		SiteHeads        []string
		Sites            []sitetable.Row
	}{
		advice.reasons, r.notes(), advice.command(), r.perfect(), r.summary(),
		[]chart{r.chart(true), r.chart(false)}, r.table(mainColumns()), r.table(furtherColumns()),
		r.label(r.Highlighted()), sitetable.Heads(), r.siteRows(),
	})
	return b.String(), err
}
