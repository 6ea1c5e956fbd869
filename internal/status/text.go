package status

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/catalyst/catalyst/internal/reason"
)

// Text returns the report for people.
func (r *Report) Text() string {
	var b strings.Builder
	row := func(label, text string) {
		if text != "" {
			fmt.Fprintf(&b, "%-13s %s\n", label, text)
		}
	}
	p, t := r.Prefetch, r.Traffic
	fmt.Fprintf(&b, "catalyst %s, up %s, taking %d links and %d images by the policy %s\n\n", r.Version, time.Duration(r.UptimeSeconds)*time.Second, r.Links, r.Images, r.Policy)
	feed := "not connected"
	if r.Feed.Connected > 0 {
		feed = "connected"
	}
	row("Squid", fmt.Sprintf("feed %s, %d lines; %d ICP queries; %d ICAP requests", feed, r.Feed.Lines, r.queries(), r.ICAP.Requests))
	if requests := t.Plain.Requests + t.Bumped.Requests; requests > 0 {
		row("Users", fmt.Sprintf("%d requests, %d page views; hits: %s in Squid, %s in catalyst",
			requests, t.Views, share(t.SquidHits, requests), share(t.CatalystHits, requests)))
	}
	row("Reach", t.Reach())
	row("Prefetched", fmt.Sprintf("%d rounds, %d links; %d requests to origins (%s); %d pending", p.Rounds, p.LinksChosen, p.Fetches, size(p.FetchedBytes), r.Pending))
	if r.Warm || p.Warmed > 0 {
		row("Warmed", fmt.Sprintf("%d objects through Squid", p.Warmed))
	}
	row("Served", fmt.Sprintf("%d hits (%s); %d of %d stored objects were used", r.Answers.Hits, humanize.Bytes(r.Answers.Bytes), r.Answers.FirstUses, p.Stored))
	row("Store", fmt.Sprintf("%d objects, %s of %s", r.Store.Objects, size(r.Store.Bytes), size(r.Store.Capacity)))
	if r.History.Records > 0 {
		row("History", fmt.Sprintf("%d records (%s); %d clicks learned since the start", r.History.Records, size(int64(r.History.Bytes)), r.History.Clicks))
	}
	if p.KeptFresh > 0 || p.Refreshes > 0 {
		row("Kept fresh", fmt.Sprintf("%d objects, by %d fetches", p.KeptFresh, p.Refreshes))
	}
	row("Skipped", Ranked(p.Skipped))
	row("Not stored", Ranked(p.NotStored))
	row("Pages unread", Ranked(p.Unread))
	row("Misses", Ranked(r.Answers.Misses))
	if dropped := r.ICP.Malformed + r.ICP.Strangers + r.Strangers + r.ICAP.Refused + uint64(r.Feed.BadLines+r.Feed.Refused); dropped > 0 {
		row("Dropped", fmt.Sprintf("%d from strangers, %d malformed datagrams, %d bad feed lines, %d connections of another protocol",
			r.ICP.Strangers+r.Strangers, r.ICP.Malformed, r.Feed.BadLines, r.ICAP.Refused+uint64(r.Feed.Refused)))
	}
	for _, note := range r.Notes() {
		b.WriteString("\n" + note + "\n")
	}
	return b.String()
}

func (r *Report) queries() uint64 { return r.ICP.Hits + r.ICP.Misses }

// Notes says why catalyst is doing less than it could.
func (r *Report) Notes() (notes []string) {
	note := func(when bool, text string) {
		if when {
			notes = append(notes, text)
		}
	}
	p, t := r.Prefetch, r.Traffic
	silent := t.Plain.Requests+t.Bumped.Requests+t.Tunnelled.Requests == 0 && r.queries() == 0 && r.ICAP.Requests == 0
	note(silent, "Nothing has arrived from Squid: no ICP query, and no request in the feed. Add the output of `catalyst squidconf` to squid.conf, open a page, and run `catalyst doctor`.")
	note(r.ICP.Strangers+r.Strangers > 0, "Some senders were turned away. If one is your Squid, add its address to --allow-peer.")
	note(!silent && r.Feed.Connected == 0, "No feed is connected, so only pages that miss in Squid start a round, and no page is served to a client with cookies. Run `catalyst doctor`.")
	note(t.Plain.Requests > t.SquidHits && r.queries() == 0, "Squid logs requests but sends no ICP query, so it cannot get hits. Run `catalyst doctor`.")
	note(t.Late > 0 && t.Late >= t.Plain.Requests+t.Bumped.Requests+t.Tunnelled.Requests, "Every feed line was over 10 s old and so ignored. Check that the clocks of Squid's host and this one agree.")
	note(r.Store.Trouble != "", "Prefetching has stopped: "+r.Store.Trouble+". It resumes by itself.")
	note(r.Links == 0, "--links is 0, so nothing is prefetched.")
	note(r.Links > 0 && p.Rounds > 0 && p.LinksChosen == 0, "Every link was skipped: "+cmp.Or(Ranked(p.Skipped), "the pages had none")+". See `catalyst explain URL`.")
	note(p.Rounds == 0 && len(p.Unread) > 0, "No opened page could be read: "+Ranked(p.Unread)+".")
	note(p.Skipped[reason.Address]+p.Unread[reason.Address] > 0 && p.Stored+p.Warmed == 0, "Only ports 80 and 443 of public addresses are fetched. --allow-net opens a range.")
	note(p.Skipped[reason.NoHTTPS]+p.Unread[reason.NoHTTPS] > 0 && !r.ICAP.InUse, "https links are not prefetched, since Squid could not be given them. See `catalyst squidconf --https` and --warm.")
	note(r.Squid.Reads > 0 && r.Squid.Refused+r.Squid.Failed == r.Squid.Reads, "Squid's cache cannot be read at "+r.Addresses.Squid+", so opened pages are fetched again. Run `catalyst doctor`.")
	return notes
}

// Reach says how much of the traffic catalyst can see, or "" if there was none.
func (t Traffic) Reach() string {
	total := t.Plain.Bytes + t.Bumped.Bytes + t.Tunnelled.Bytes
	if total == 0 {
		return ""
	}
	return fmt.Sprintf("of %s: %s plain HTTP, %s bumped HTTPS, %s tunnelled and out of reach",
		size(total), share(t.Plain.Bytes, total), share(t.Bumped.Bytes, total), share(t.Tunnelled.Bytes, total))
}

// Ranked lists reasons, the most frequent first.
func Ranked(counts reason.Counts) string {
	var parts []string
	for _, why := range slices.SortedFunc(maps.Keys(counts), func(a, b reason.Reason) int {
		return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b))
	}) {
		parts = append(parts, fmt.Sprintf("%s %d", why, counts[why]))
	}
	return strings.Join(parts, ", ")
}

func share(part, whole int64) string { return fmt.Sprintf("%.1f%%", 100*float64(part)/float64(whole)) }

func size(n int64) string { return humanize.Bytes(uint64(n)) }
