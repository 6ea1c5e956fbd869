package bench

import (
	"fmt"
	"slices"

	"github.com/dustin/go-humanize/english"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/base/sitetable"
)

// column is one figure of every run. Its cell is empty where the figure is unknown.
type column struct {
	Name, Meaning string
	cell          func(Run) string
}

// table is some columns with a row for each run.
type table struct {
	Columns []column
	Rows    []row
}

type row struct {
	Setting     string
	Cells       []string
	Recommended bool
}

func shareOfClicks(run Run, clicks int64) string {
	return figure.Percent(figure.Ratio(clicks, run.Clicks))
}

func savedPerClick(run Run) string { return fmt.Sprintf("%.0f ms", 1000*run.SavedPerClick) }

// traffic says so beside the figure if the images of many prefetched pages had to be estimated.
func traffic(run Run) string {
	if run.Links > 0 && run.Images > 0 && run.LinkedPagesKnown < 0.95 {
		return "about " + figure.Times(run.TrafficRatio)
	}
	return figure.Times(run.TrafficRatio)
}

// siteRows returns the busiest sites.
func (r *Report) siteRows() (rows []sitetable.Row) {
	const shown = 20
	for _, s := range r.Sites[:min(len(r.Sites), shown)] {
		rows = append(rows, sitetable.Row(s))
	}
	return rows
}

// mainColumns are those that an admin decides by.
func mainColumns() []column {
	return []column{
		{"clicks served", "Clicks whose page comes from a cache, beyond those with Squid alone.",
			func(r Run) string { return shareOfClicks(r, r.ClicksServed) }},
		{"saved per click", "Waiting for the page and its slowest resource, on average over all clicks.", savedPerClick},
		{"hit rate", "Requests of any kind that do not wait for an origin.", func(r Run) string { return figure.Percent(r.HitRate) }},
		{"traffic", `Bytes from origins, against Squid alone. With "about", the images of missing pages are estimated.`, traffic},
	}
}

func furtherColumns() []column {
	score := func(x float64) string { return fmt.Sprintf("%.2f", x) }
	return []column{
		{"cached", "Requests that hit what Squid had fetched for a user.", func(r Run) string { return figure.Percent(r.Cached) }},
		{"prefetched", "Requests that hit a prefetch.", func(r Run) string { return figure.Percent(r.Prefetched) }},
		{"partial", "Requests that missed, since their prefetch had not ended.", func(r Run) string { return figure.Percent(r.Partial) }},
		{"covered", "Clicks on one of the best links.", func(r Run) string { return shareOfClicks(r, r.ClicksCovered) }},
		{"servable", "Covered clicks whose page the cache rules allow.", func(r Run) string {
			return optional(r.ClicksServable, "", func(n int64) string { return shareOfClicks(r, n) })
		}},
		{"precision", "Prefetches that were used.", func(r Run) string { return figure.Percent(r.Precision) }},
		{"wasted", "The bytes of the others.", func(r Run) string { return figure.Size(r.WastedBytes) }},
		{"latency", "The sum of all requests' times, against Squid alone.", func(r Run) string { return figure.Times(r.LatencyRatio) }},
		{"H/B", "The growth in hit rate over that in traffic (Jiang, Wu and Shu).", func(r Run) string { return optional(r.HB, "", score) }},
		{"H²/B", "The same, with the first squared.", func(r Run) string { return optional(r.H2B, "", score) }},
	}
}

// table leaves out the columns that no run knows.
func (r *Report) table(columns []column) table {
	t := table{Columns: slices.DeleteFunc(columns, func(c column) bool {
		return !slices.ContainsFunc(r.Runs, func(run Run) bool { return c.cell(run) != "" })
	})}
	best := r.recommend(r.budget()).run
	for _, run := range r.Runs {
		next := row{Setting: r.label(run), Recommended: run.Links > 0 && run == best}
		for _, c := range t.Columns {
			next.Cells = append(next.Cells, c.cell(run))
		}
		t.Rows = append(t.Rows, next)
	}
	return t
}

// label names a run by the settings in which it differs from others.
func (r *Report) label(run Run) string {
	text := english.Plural(run.Links, "link", "")
	if run.MaxTraffic > 0 {
		text += fmt.Sprintf(" within %gx", run.MaxTraffic)
	}
	if slices.ContainsFunc(r.Runs, func(other Run) bool { return other.Images != run.Images }) {
		text += ", " + english.Plural(run.Images, "image", "")
	}
	if slices.ContainsFunc(r.Runs, func(other Run) bool { return other.Policy != run.Policy }) {
		text += ", " + run.Policy
	}
	return text
}
