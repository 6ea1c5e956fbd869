package bench

import (
	"encoding/csv"
	"fmt"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/catalyst/catalyst/internal/base/figure"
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

// table returns a heading, and a row for each run.
func (r *Report) table() [][]string {
	rows := [][]string{{
		"policy", "links", "images", "hit rate", "cached", "prefetched", "partial", "covered", "servable",
		"precision", "wasted", "traffic", "latency", "H/B", "H²/B",
	}}
	score := func(x float64) string { return fmt.Sprintf("%.2f", x) }
	for _, run := range r.Runs {
		clicks := func(n int64) string { return figure.Percent(figure.Ratio(n, run.Clicks)) }
		rows = append(rows, []string{
			run.Policy, strconv.Itoa(run.Links), strconv.Itoa(run.Images),
			figure.Percent(run.HitRate), figure.Percent(run.Cached), figure.Percent(run.Prefetched), figure.Percent(run.Partial),
			clicks(run.ClicksCovered), optional(run.ClicksServable, "?", clicks),
			figure.Percent(run.Precision), figure.Size(run.WastedBytes), figure.Times(run.TrafficRatio), figure.Times(run.LatencyRatio),
			optional(run.HB, "-", score), optional(run.H2B, "-", score),
		})
	}
	return append(rows, []string{"perfect", "", "", figure.Percent(r.Perfect.HitRate), "", "", "", "", "", "", "", figure.Times(1), figure.Times(r.Perfect.LatencyRatio), "", ""})
}

func (r *Report) summary() string {
	return fmt.Sprintf("%s requests and %s clicks, from %s lines in the %s format. The HTML was at hand for %s of page views.",
		humanize.Comma(r.Alone.Requests), humanize.Comma(r.Alone.Clicks), humanize.Comma(r.Input.Lines),
		strings.Join(r.Input.Formats, " and "), figure.Percent(r.Input.PagesKnown))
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
	note(in.UpperBound && in.PagesKnown == 0, "The log lacks the cache and cookie headers, so every response is taken to be servable.")
	note(in.UpperBound && in.PagesKnown > 0, "This is an upper bound: the log lacks the cache and cookie headers, so every response is taken to be servable. A log from serve --save-feed has them.")
	note(in.PagesKnown == 0, "No page's HTML was found, so only history could predict, and no images came with a page. Give --site a folder made by wget --mirror, or add --fetch.")
	note(in.PagesKnown > 0 && in.PagesKnown < 0.95, "A page without HTML has no links to prefetch and brings no images, so both gain and traffic are understated.")
	note(linked < 0.95, "The HTML was at hand for only "+figure.Percent(linked)+" of prefetched pages. The images of the rest are missing from the traffic.")
	note(in.Tunnels > 0, fmt.Sprintf("CONNECT tunnels: %d, with %s of all bytes. Nothing can be prefetched for them, and the figures leave them out.",
		in.Tunnels, figure.Percent(figure.Ratio(in.TunnelBytes, in.Bytes+in.TunnelBytes))))
	note(len(in.TunnelledSites) > 0, "The tunnels with most traffic lead to "+in.mostTunnelled()+".")
	note(in.Arrivals > 0, fmt.Sprintf("Arrivals from another site: %d. They are not counted as clicks, since links are followed only within a site.", in.Arrivals))
	note(in.StrippedQueries > 0, fmt.Sprintf("Requests whose query was stripped: %d. They cannot be told apart and count as misses; see strip_query_terms.", in.StrippedQueries))
	note(in.InferredClicks, "The log has no Referer, so a click is inferred from each client's previous page within 30 minutes.")
	note(stale >= 0.001, "Up to "+figure.Percent(stale)+" of requests were prefetched in vain, since Squid held a stale copy and so asked no sibling.")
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
	return append(r.Limits(),
		"Covered and servable are shares of clicks. A partial hit came before its prefetch ended, and is not in the hit rate. Traffic and latency are against Squid alone.",
		fmt.Sprintf("Assumed: %sorigins %s away at %s/s; %s in Squid and %s in catalyst.", lifetimes, span(m.Delay), figure.Size(m.Bandwidth), figure.Size(m.SquidSize), figure.Size(m.StoreSize)))
}

// Text returns the report as a table with notes.
func (r *Report) Text() string {
	tables := aligned(r.table())
	if rows := r.lastMile(); rows != nil {
		tables += "\n" + aligned(rows)
	}
	return r.summary() + "\n\n" + tables + "\n- " + strings.Join(r.notes(), "\n- ") + "\n"
}

// CSV returns a row for each run, under the names that JSON has. It holds no text from the logs.
func (r *Report) CSV() string {
	number := func(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }
	count := func(n int64) string { return strconv.FormatInt(n, 10) }
	rows := [][]string{strings.Fields("policy links images requests hit_rate cached prefetched partial stale_in_squid " +
		"clicks clicks_covered clicks_servable precision wasted_bytes traffic_ratio latency_ratio h_b h2_b")}
	for _, run := range r.Runs {
		rows = append(rows, []string{
			run.Policy, strconv.Itoa(run.Links), strconv.Itoa(run.Images), count(run.Requests),
			number(run.HitRate), number(run.Cached), number(run.Prefetched), number(run.Partial), number(run.StaleInSquid),
			count(run.Clicks), count(run.ClicksCovered), optional(run.ClicksServable, "", count),
			number(run.Precision), count(run.WastedBytes), number(run.TrafficRatio), number(run.LatencyRatio),
			optional(run.HB, "", number), optional(run.H2B, "", number),
		})
	}
	var b strings.Builder
	_ = csv.NewWriter(&b).WriteAll(rows)
	return b.String()
}
