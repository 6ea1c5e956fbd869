package admin

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/base/reason"
)

// Row is one labelled line of the report.
type Row struct {
	Label string `json:"label"`
	Text  string `json:"text"`
}

// Text returns the report for people, on one screen.
func (r *Status) Text() string {
	var b strings.Builder
	b.WriteString(r.heading() + "\n" + r.verdict() + "\n\n")
	for _, row := range r.rows() {
		fmt.Fprintf(&b, "%-13s %s\n", row.Label, row.Text)
	}
	if len(r.Lost)+len(r.Prefetch.Skipped)+len(r.Prefetch.Unread)+len(r.Answers.Misses) > 0 {
		b.WriteString("These reasons are counted since catalyst started. To look one up, run `catalyst explain REASON`.\n")
	}
	if r.Curve.Clicks > 0 {
		b.WriteString("\n" + r.curveTable("") + "\n" + r.imageTable("", r.Links) + "\n" + r.levelTable(""))
	}
	for _, note := range r.Notes() {
		b.WriteString("\n" + note + "\n")
	}
	return b.String()
}

func (r *Status) heading() string {
	name, budget := "catalyst "+r.Version, ""
	if r.Node != "" {
		name += ", node " + r.Node
	}
	if r.MaxTraffic > 0 {
		budget = fmt.Sprintf(", held to %gx the traffic", r.MaxTraffic)
	}
	return fmt.Sprintf("%s, up %s: %d links, %d images, policy %s%s", name, time.Duration(r.UptimeSeconds)*time.Second, r.Links,
		r.Images, r.Policy, budget)
}

func (r *Status) rows() (rows []Row) {
	row := func(when bool, label, text string) {
		if when && text != "" {
			rows = append(rows, Row{label, text})
		}
	}
	p, g := r.Prefetch, r.Gain
	feed := "feed not connected"
	if r.Feed.Connected > 0 {
		feed = english.Plural(int(r.Feed.Connected), "feed", "") + " connected"
	}
	row(true, "Squid", fmt.Sprintf("%s, %s; %s; %s", feed, english.Plural(int(r.Feed.Lines), "line", ""),
		english.Plural(int(r.queries()), "ICP query", "ICP queries"), english.Plural(int(r.ICAP.Requests), "ICAP request", "")))
	row(r.Helper.Requests > 0, "Helper", fmt.Sprintf("%s, of which %d were served through the filters",
		english.Plural(int(r.Helper.Requests), "request", ""), r.Helper.Hits))
	row(true, "Reach", r.Traffic.Reach())
	row(true, "Clients", r.Traffic.clients())
	row(g.Requests > 0, "Counted from", r.GainSince.Format("2006-01-02 15:04 MST"))
	row(g.Clicks > 0, "Clicks served", fmt.Sprintf("%d of %d, which saves %s a click on average", g.ClicksServed, g.Clicks,
		milliseconds(g.SavedPerClick)))
	row(g.Requests > 0, "Hit rate", fmt.Sprintf("%s with catalyst, %s without, of %s", figure.Percent(g.HitRate),
		figure.Percent(g.HitRateAlone), english.Plural(int(g.Requests), "request", "")))
	row(g.Requests > 0, "Waiting saved", fmt.Sprintf("%s, or %s of the time that pages wait for the network",
		time.Duration(g.Saved*float64(time.Second)).Round(100*time.Millisecond), figure.Percent(g.WaitingSaved)))
	row(g.Prefetches > 0, "Prefetches", fmt.Sprintf("%d of %d were used, or %s", g.Used, g.Prefetches, figure.Percent(g.Precision)))
	row(g.BytesAlone > 0, "Traffic", fmt.Sprintf("%s: %s from origins, against %s without catalyst", figure.Times(g.TrafficRatio),
		figure.Size(g.Bytes), figure.Size(g.BytesAlone)))
	row(r.MaxTraffic > 0 && !r.DryRun && p.Batches > 0, "Budget", fmt.Sprintf("a page view has lately fetched %.1f links; "+
		"%d prefetches were refused", r.LinksTaken, p.Skipped[reason.Budget]))
	row(p.Batches > 0, "Pages read", fmt.Sprintf("%s read for links; %d had to be downloaded again (%s)",
		english.Plural(int(p.Batches), "opened page was", "opened pages were"), p.PageReads, figure.Size(r.ReadBytes)))
	row(r.Answers.Joins > 0, "Early clicks", english.Plural(int(r.Answers.Joins), "request", "")+" waited for a prefetch under way")
	row(r.Warm || p.ThroughSquid > 0, "Warmed", fmt.Sprintf("%d objects were fetched into Squid's own cache", p.ThroughSquid))
	row(true, "Store", fmt.Sprintf("%d objects, %s of %s; %d hits served; %d jobs pending", r.Store.Objects, figure.Size(r.Store.Bytes),
		figure.Size(r.Store.Capacity), r.Answers.Hits, r.Pending))
	row(r.History.Records > 0, "History", fmt.Sprintf("%d records (%s); %d clicks learned since the start", r.History.Records,
		figure.Size(int64(r.History.Bytes)), r.History.Clicks))
	row(p.KeptFresh > 0 || p.Refreshes > 0, "Kept fresh", fmt.Sprintf("%d objects, by %d fetches", p.KeptFresh, p.Refreshes))
	if s := r.Speculation; s != nil {
		row(true, "By browsers", fmt.Sprintf("%d pages prefetched (%s), %d of them used; %d page views had rules", s.Made,
			figure.Size(s.Bytes), s.Used, s.Pages))
		row(true, "Not offered", top(s.NotOffered))
		row(true, "Clicks missed", top(s.ClicksMissed))
	}
	row(true, "Slow links", r.slowLinks())
	row(true, "Clicks lost", top(r.Lost))
	row(true, "Not fetched", top(p.Skipped))
	row(true, "Not stored", top(p.NotStored))
	row(true, "Pages unread", top(p.Unread))
	row(true, "Misses", top(r.Answers.Misses))
	row(true, "Failed loads", top(r.Helper.Failed))
	rejected, foreign := r.ICP.Strangers+r.RejectedPeers, r.ICAP.Refused+uint64(r.Feed.Refused)
	row(rejected+foreign+r.ICP.Malformed+uint64(r.Feed.BadLines) > 0, "Dropped",
		fmt.Sprintf("%d from outside --allow-peer, %d malformed datagrams, %d bad feed lines, %d connections of another protocol", rejected,
			r.ICP.Malformed, r.Feed.BadLines, foreign))
	return rows
}

func (r *Status) slowLinks() string {
	var parts []string
	part := func(when bool, text string) {
		if when {
			parts = append(parts, text)
		}
	}
	s, a := r.SlowLinks, r.Answers
	if h := s.Hints; h != nil {
		part(true, fmt.Sprintf("%d hints, %d followed, %d used", h.Offered, h.Pushed, h.Used))
	}
	part(s.UplinkLoad > 0, "users take "+figure.Percent(s.UplinkLoad)+" of the uplink")
	part(s.HoardPages > 0, english.Plural(s.HoardPages, "page", "")+" hoarded")
	part(a.Stale > 0, english.Plural(int(a.Stale), "stale hit", ""))
	part(a.Fallbacks > 0, english.Plural(int(a.Fallbacks), "media prefix", "media prefixes")+" served")
	part(a.Reduced.Images > 0, english.Plural(int(a.Reduced.Images), "image", "")+" reduced by "+figure.Size(int64(a.Reduced.SavedBytes)))
	return strings.Join(parts, "; ")
}

func (r *Status) queries() uint64 { return r.ICP.Hits + r.ICP.Misses }

// Reach says how much of the traffic catalyst can see, or "" if there was none.
func (t Traffic) Reach() string {
	total := t.Plain.Bytes + t.Bumped.Bytes + t.Tunnelled.Bytes
	if total == 0 {
		return ""
	}
	return fmt.Sprintf("of %s: %s plain HTTP, %s bumped HTTPS, %s tunnelled and out of reach",
		figure.Size(total), share(t.Plain.Bytes, total), share(t.Bumped.Bytes, total), share(t.Tunnelled.Bytes, total))
}

// clients splits the page views by the client's cookies, which decide what it could be given.
func (t Traffic) clients() string {
	if t.Views == 0 {
		return ""
	}
	return fmt.Sprintf("of %s, %s were anonymous, %s had cookies that the site ignores, %s may be signed in",
		english.Plural(int(t.Views), "page view", ""), share(t.AnonymousViews, t.Views), share(t.SeenAsAnonymousViews, t.Views),
		share(t.Views-t.AnonymousViews-t.SeenAsAnonymousViews, t.Views))
}

// top is Ranked, cut to fit a line.
func top(counts reason.Counts) string {
	const most = 4
	parts := strings.SplitN(Ranked(counts), ", ", most+1)
	if len(parts) > most {
		parts[most] = fmt.Sprintf("and %d more", len(counts)-most)
	}
	return strings.Join(parts, ", ")
}

// Ranked lists reasons, the most frequent first.
func Ranked(counts reason.Counts) string {
	var parts []string
	for _, why := range byCount(counts) {
		parts = append(parts, fmt.Sprintf("%s %d", why, counts[why]))
	}
	return strings.Join(parts, ", ")
}

func byCount(counts reason.Counts) []reason.Reason {
	return slices.SortedFunc(maps.Keys(counts), func(a, b reason.Reason) int {
		return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b))
	})
}

func share(part, whole int64) string { return figure.Percent(float64(part) / float64(whole)) }

func milliseconds(seconds float64) string { return fmt.Sprintf("%.0f ms", 1000*seconds) }
