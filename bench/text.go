package bench

import (
	"encoding/csv"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/base/sitetable"
)

// optional formats a figure that may be unknown.
func optional[T any](value *T, unknown string, format func(T) string) string {
	if value == nil {
		return unknown
	}
	return format(*value)
}

func aligned(rows [][]string) string {
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', tabwriter.AlignRight)
	for _, row := range rows {
		_, _ = fmt.Fprintln(w, strings.Join(row, "\t")+"\t")
	}
	_ = w.Flush()
	return b.String()
}

// fact is a line of the summary at the top of a report.
type fact struct{ Name, Value, Detail string }

func (r *Report) summary() []fact {
	const minutes = "2006-01-02 15:04"
	in := r.Input
	return []fact{
		{"Period", strings.TrimSpace(humanize.RelTime(in.From, in.To.Add(time.Second), "", "")),
			"from " + in.From.Format(minutes) + " to " + in.To.Format(minutes) + " UTC"},
		{"Reach", figure.Percent(in.reach()), "of " + figure.Size(in.Bytes+in.TunnelBytes) + " is not hidden in tunnels"},
		{"Clicks", humanize.Comma(r.Alone.Clicks), fmt.Sprintf("in %s requests, from %s lines in the %s format",
			humanize.Comma(r.Alone.Requests), humanize.Comma(in.Lines), strings.Join(in.Formats, " and "))},
		{"Pages known", figure.Percent(in.PagesKnown), "of page views had their HTML at hand"},
	}
}

func (in Input) reach() float64 { return 1 - figure.Ratio(in.TunnelBytes, in.Bytes+in.TunnelBytes) }

func (r *Report) perfect() string {
	return fmt.Sprintf("Squid alone has a hit rate of %s, and a perfect predictor would have %s.", figure.Percent(r.Alone.HitRate),
		figure.Percent(r.Perfect.HitRate))
}

// Limits says what the logs could not show. A bad line is quoted with its control characters escaped.
func (r *Report) Limits() (notes []string) {
	note := func(when bool, text string) {
		if when {
			notes = append(notes, text)
		}
	}
	in, stale, linked := r.Input, 0.0, 1.0
	for _, run := range r.Runs {
		stale = max(stale, run.StaleInSquid)
		if run.Links > 0 {
			linked = min(linked, run.LinkedPagesKnown)
		}
	}
	note(in.BadLines > 0, fmt.Sprintf("Bad lines: %d, left out. The first is %s.", in.BadLines, in.FirstBad))
	note(in.Bytes == 0 && r.Alone.Requests > 0, "The log has no sizes, so the figures of traffic and time say little.")
	note(in.UpperBound && in.PagesKnown == 0, "The log lacks the cache and cookie headers, so every response is taken to be servable.")
	note(in.UpperBound && in.PagesKnown > 0, "This is an upper bound: the log lacks the cache and cookie headers, "+
		"so every response is taken to be servable. A log from serve --save-feed has them.")
	note(in.PagesKnown == 0, "No page's HTML was found, so only history could predict, and no images came with a page. "+
		"Give --site a folder made by wget --mirror, or add --fetch.")
	note(in.PagesKnown > 0 && in.PagesKnown < 0.95,
		"A page without HTML has no links to prefetch and brings no images, so both gain and traffic are understated.")
	note(linked < 0.95, "The HTML was at hand for only "+figure.Percent(linked)+
		" of prefetched pages. The images of the rest are estimated from other pages of their hosts, where there are any.")
	note(in.Tunnels > 0, fmt.Sprintf("CONNECT tunnels: %d, with %s of all bytes. Nothing can be prefetched for them, "+
		"and the figures leave them out.",
		in.Tunnels, figure.Percent(figure.Ratio(in.TunnelBytes, in.Bytes+in.TunnelBytes))))
	note(len(in.TunnelledSites) > 0, "The tunnels with most traffic lead to "+in.mostTunnelled()+".")
	own := fmt.Sprintf("Requests that look like catalyst's own: %d, left out.", in.OwnRequests)
	if len(in.OwnAddresses) > 0 {
		own += " That is all from " + strings.Join(in.OwnAddresses, " and ") + "."
	}
	note(in.OwnRequests > 0, own+" `catalyst squidconf` shows how to keep them out of the log.")
	note(in.LoggedHitRate > 0 && in.OwnRequests == 0 && math.Abs(in.LoggedHitRate-r.Alone.HitRate) > 0.05, fmt.Sprintf(
		"The log itself shows %s hits in Squid, and the model %s. If that is not from its empty start, adjust --squid-size or the lifetimes.",
		figure.Percent(in.LoggedHitRate), figure.Percent(r.Alone.HitRate)))
	note(in.Arrivals > 0, fmt.Sprintf("Arrivals from another site: %d. They are not counted as clicks, "+
		"since links are followed only within a site.", in.Arrivals))
	note(in.StrippedQueries > 0, fmt.Sprintf("Requests whose query was stripped: %d. "+
		"They cannot be told apart and count as misses; see strip_query_terms.", in.StrippedQueries))
	note(in.InferredClicks, "The log has no Referer, so a click is inferred from each client's previous page within 30 minutes.")
	note(slices.ContainsFunc(r.Runs, func(run Run) bool { return run.TrafficRatio < 1 }),
		"Traffic can be under 1x, since catalyst keeps what Squid does not, such as large pages.")
	note(stale >= 0.001, "Up to "+figure.Percent(stale)+
		" of requests were prefetched in vain, since Squid held a stale copy and so asked no sibling.")
	return notes
}

func (in Input) mostTunnelled() string {
	var sites []string
	for _, s := range in.TunnelledSites {
		sites = append(sites, s.Site+" ("+figure.Size(s.Bytes)+")")
	}
	return strings.Join(sites, ", ")
}

func (r *Report) notes() []string {
	m := r.Model
	span := func(seconds float64) string {
		text := time.Duration(seconds * float64(time.Second)).String()
		return strings.Replace(strings.Replace(text, "m0s", "m", 1), "h0m", "h", 1)
	}
	lifetimes := ""
	if r.Input.UpperBound {
		lifetimes = fmt.Sprintf("pages fresh for %s and other objects for %s; ", span(m.PageLifetime), span(m.ResourceLifetime))
	}
	return append(r.Limits(), fmt.Sprintf("Assumed: %sorigins %s away at %s/s; %s in Squid, in objects of up to %s; %s in catalyst.",
		lifetimes, span(m.Delay), figure.Size(m.Bandwidth), figure.Size(m.SquidSize), figure.Size(m.SquidLargest), figure.Size(m.StoreSize)))
}

// Text returns the recommendation, a summary, a table and notes.
func (r *Report) Text() string {
	advice := r.recommend(r.budget())
	text := strings.Join(advice.reasons, "\n") + "\n"
	if command := advice.command(); command != "" {
		text += "  " + command + "\n"
	}
	var facts strings.Builder
	for _, f := range r.summary() {
		fmt.Fprintf(&facts, "%-12s %s %s\n", f.Name, f.Value, f.Detail)
	}
	text += "\n" + facts.String()
	t := r.table(mainColumns())
	rows, meanings := [][]string{{""}}, ""
	for _, c := range t.Columns {
		rows[0], meanings = append(rows[0], c.Name), meanings+fmt.Sprintf("%-16s %s\n", c.Name, c.Meaning)
	}
	for _, row := range t.Rows {
		rows = append(rows, append([]string{row.Setting}, row.Cells...))
	}
	text += "\n" + aligned(rows) + "\n" + meanings + r.perfect() + " --html, --json and --csv have more figures.\n"
	if len(r.Sites) > 0 {
		text += "\nThe busiest sites, with " + r.label(r.Highlighted()) + ":\n" + sitetable.Text(r.siteRows())
	}
	if rows := r.lastMile(); rows != nil {
		text += "\n" + aligned(rows)
	}
	return text + "\n- " + strings.Join(r.notes(), "\n- ") + "\n"
}

// CSV returns a row for each run, under the names that JSON has. It holds no text from the logs.
func (r *Report) CSV() string {
	number := func(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }
	count := func(n int64) string { return strconv.FormatInt(n, 10) }
	rows := [][]string{strings.Fields("policy links images requests hit_rate cached prefetched partial stale_in_squid " +
		"clicks clicks_covered clicks_servable precision wasted_bytes traffic_ratio latency_ratio h_b h2_b " +
		"max_traffic clicks_served saved_seconds_per_click")}
	for _, run := range r.Runs {
		rows = append(rows, []string{
			run.Policy, strconv.Itoa(run.Links), strconv.Itoa(run.Images), count(run.Requests),
			number(run.HitRate), number(run.Cached), number(run.Prefetched), number(run.Partial), number(run.StaleInSquid),
			count(run.Clicks), count(run.ClicksCovered), optional(run.ClicksServable, "", count),
			number(run.Precision), count(run.WastedBytes), number(run.TrafficRatio), number(run.LatencyRatio),
			optional(run.HB, "", number), optional(run.H2B, "", number),
			number(run.MaxTraffic), count(run.ClicksServed), number(run.SavedPerClick),
		})
	}
	var b strings.Builder
	_ = csv.NewWriter(&b).WriteAll(rows)
	return b.String()
}
