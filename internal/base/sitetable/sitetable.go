// Package sitetable lays out the table of sites, which the running engine and a replay both report.
package sitetable

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/catalyst/catalyst/internal/base/figure"
)

// Row is what prefetching brings on one registrable domain. Its JSON names must not change between releases.
type Row struct {
	Site         string  `json:"site"`
	Clicks       int64   `json:"clicks"`
	ClicksServed int64   `json:"clicks_served"` // Squid alone would have missed these pages.
	SavedSeconds float64 `json:"saved_seconds"`
	ExtraBytes   int64   `json:"extra_bytes"` // ExtraBytes is the traffic beyond that of Squid alone.
	Limit        string  `json:"limit"`       // Limit is the reason that cost the site most clicks, or "".
}

// Compare puts the site with most clicks first, and then the one that costs most.
func Compare(a, b Row) int {
	return cmp.Or(cmp.Compare(b.Clicks, a.Clicks), cmp.Compare(b.ExtraBytes, a.ExtraBytes), cmp.Compare(a.Site, b.Site))
}

// Heads returns the names of the columns.
func Heads() []string {
	return []string{"Site", "Clicks", "Served", "Time saved", "Extra bytes", "Limit"}
}

// Cells returns a row's text for people.
func (r Row) Cells() []string {
	extra := figure.Size(max(r.ExtraBytes, -r.ExtraBytes))
	if r.ExtraBytes < 0 {
		extra = "-" + extra
	}
	return []string{
		r.Site, strconv.FormatInt(r.Clicks, 10), strconv.FormatInt(r.ClicksServed, 10), fmt.Sprintf("%.1f s", r.SavedSeconds), extra,
		cmp.Or(r.Limit, "-"),
	}
}

// Text returns the rows under their heads.
func Text(rows []Row) string {
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(w, strings.Join(Heads(), "\t"))
	for _, r := range rows {
		_, _ = fmt.Fprintln(w, strings.Join(r.Cells(), "\t"))
	}
	_ = w.Flush()
	return b.String()
}

// CSV returns the rows under their JSON names. Anyone can register a name that a spreadsheet would take for a formula,
// so such a name gets an apostrophe before it.
func CSV(rows []Row) string {
	lines := [][]string{strings.Fields("site clicks clicks_served saved_seconds extra_bytes limit")}
	for _, r := range rows {
		if r.Site != "" && slices.Contains([]byte("=+-@"), r.Site[0]) {
			r.Site = "'" + r.Site
		}
		lines = append(lines, []string{
			r.Site, strconv.FormatInt(r.Clicks, 10), strconv.FormatInt(r.ClicksServed, 10), strconv.FormatFloat(r.SavedSeconds, 'f', 3, 64),
			strconv.FormatInt(r.ExtraBytes, 10), r.Limit,
		})
	}
	var b strings.Builder
	_ = csv.NewWriter(&b).WriteAll(lines)
	return b.String()
}
