package admin

import (
	"cmp"
	"fmt"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/option/speculate"
)

// Notes says why catalyst is doing less than it could.
func (r *Status) Notes() (notes []string) {
	note := func(when bool, text string) {
		if when {
			notes = append(notes, text)
		}
	}
	note(r.Reload != "", r.Reload)
	if b := r.Bottleneck; b != nil {
		note(true, b.Advice+" `"+b.Command+"`")
	}
	r.noteSquid(note)
	r.notePrefetching(note)
	return notes
}

// noteSquid notes what is wrong between Squid and catalyst.
func (r *Status) noteSquid(note func(when bool, text string)) {
	t, silent := r.Traffic, r.silent()
	note(silent && r.Feed.Connected == 0 && r.Gain.Requests > 0, "Squid was joined before this start. It connects again at its next request.")
	note(silent && r.Feed.Connected == 0 && r.Gain.Requests == 0, "Nothing has arrived from Squid: no ICP query, "+
		"and no request in the feed. Add the output of `catalyst squidconf` to squid.conf, open a page, and run `catalyst doctor`.")
	note(r.ICP.Strangers+r.RejectedPeers > 0, "Some senders were turned away. If one is your Squid, add its address to --allow-peer.")
	note(r.squidGone(), "Check that Squid is running and still has catalyst's lines. It connects again by itself.")
	note(!silent && r.Feed.Connected == 0 && !r.squidGone(), "No feed is connected, so only pages that miss in Squid count as page views, "+
		"and no page is served once or to a client with cookies that are not harmless. Run `catalyst doctor`.")
	note(r.Feed.OldLines > 0 && r.Feed.OldLines == r.Feed.Lines, "Squid's feed does not say which cookies are harmless, so less is "+
		"prefetched for clients with cookies, and no http page with a query. Replace catalyst's lines with the output of `catalyst squidconf`.")
	note(t.Plain.Requests > t.SquidHits && r.queries() == 0,
		"Squid logs requests but sends no ICP query, so it cannot get hits. Run `catalyst doctor`.")
	note(t.Late > 0 && t.Late >= t.Plain.Requests+t.Bumped.Requests+t.Tunnelled.Requests,
		"Every feed line was over 10 s old and so ignored. Check that the clocks of Squid's host and this one agree.")
}

// notePrefetching notes why little or nothing is prefetched or served.
func (r *Status) notePrefetching(note func(when bool, text string)) {
	p, silent := r.Prefetch, r.silent()
	note(r.Store.Trouble != "", "Prefetching has stopped: "+r.Store.Trouble+". It resumes by itself.")
	note(r.Links == 0, "--links is 0, so nothing is prefetched or ranked. To get estimates at little cost, use --dry-run instead.")
	note(r.MaxTraffic > 0 && !silent && r.Feed.Connected == 0,
		"--max-traffic is a multiple of what the feed shows, so without one nothing is prefetched.")
	browsers := cmp.Or(r.Speculation, &speculate.Stats{})
	for _, u := range browsers.Unspelled {
		note(true, fmt.Sprintf("The --speculate rule %s does not cover the query of links that users have clicked on (%d so far). "+
			"If opening those pages changes nothing, add the rule %s", u.Rule, u.Clicks, u.Add))
	}
	note(!r.DryRun && p.Batches > 0 && p.LinksChosen == 0 && browsers.Pages == 0,
		"Every link was skipped: "+cmp.Or(Ranked(p.Skipped), "the pages had none")+". See `catalyst explain URL`.")
	note(p.Batches == 0 && len(p.Unread) > 0 && browsers.Pages == 0, "No opened page could be read: "+Ranked(p.Unread)+".")
	note(p.Skipped[reason.Address]+p.Unread[reason.Address] > 0 && p.Stored+p.ThroughSquid == 0,
		"Only ports 80 and 443 of public addresses are fetched. --allow-net opens a range.")
	note(p.Skipped[reason.NoHTTPS]+p.Unread[reason.NoHTTPS] > 0 && !r.ICAP.InUse && !r.Helper.InUse,
		"https links are not prefetched, since Squid could not be given them. See `catalyst squidconf --https` and --warm.")
	note(r.Squid.Reads > 0 && r.Squid.Refused+r.Squid.Failed == r.Squid.Reads,
		"Squid's cache cannot be read at "+r.Addresses.Squid+", so opened pages are fetched again. Run `catalyst doctor`.")
	note(r.Helper.Malformed > 0 || r.Helper.Hits == 0 && len(r.Helper.Failed) > 0,
		"Squid is not accepting hits through the helper, so https pages are not served. Run `catalyst doctor`.")
	note(p.Skipped[reason.NoLines]+p.Unread[reason.NoLines]+p.NotStored[reason.NoLines] > 0 && p.Stored == 0,
		"Nothing is fetched, since Squid lacks the lines for --through-squid. Replace catalyst's lines with the output of `catalyst squidconf`.")
}

func (r *Status) silent() bool {
	t := r.Traffic
	return t.Plain.Requests+t.Bumped.Requests+t.Tunnelled.Requests == 0 && r.queries() == 0 && r.ICAP.Requests+r.Helper.Requests == 0
}

func (r *Status) squidGone() bool { return r.Feed.Connected == 0 && r.Feed.Lines > 0 }

// Trouble says why catalyst is not working, or is empty.
func (r *Status) Trouble() string {
	switch {
	case r.squidGone():
		return "Not working: Squid has gone, and its feed is closed."
	case r.silent() && r.Feed.Connected == 0:
		return "Not working yet: Squid has not been seen since the start."
	case r.Store.Trouble != "":
		return "Not working: " + r.Store.Trouble + "."
	default:
		return ""
	}
}

// verdict answers "is it working, and is it worth it?" in a line.
func (r *Status) verdict() string {
	g := r.Gain
	switch {
	case r.SlowLinks.UplinkDown:
		return "The uplink is down: stale copies are served where that is allowed, and nothing is prefetched."
	case r.Trouble() != "":
		return r.Trouble()
	case r.silent():
		return "Squid is connected, but has had no request yet."
	case r.Feed.Connected == 0:
		return "Squid has been seen, but without its feed the gain cannot be measured."
	case r.DryRun && r.Curve.Clicks > 0 && r.Links > 0:
		p := r.Curve.Points[min(r.Links, len(r.Curve.Points))-1]
		for r.MaxTraffic > 0 && p.TrafficRatio > r.MaxTraffic && p.Links > 1 {
			p = r.Curve.Points[p.Links-2]
		}
		return fmt.Sprintf("Dry run: %d links would serve %s of clicks and save %s a click, for about %s the traffic.", p.Links,
			figure.Percent(p.Gained), milliseconds(p.SavedPerClick), figure.Times(p.TrafficRatio))
	case r.DryRun:
		return "Dry run: Squid is connected, and the estimates will come once users have clicked on links."
	case r.Bottleneck != nil:
		return fmt.Sprintf("Held back by %s, which slows %s of recent clicks. The note below says what to set.", r.Bottleneck.Limit,
			figure.Percent(r.Bottleneck.Share))
	case g.Hits <= g.HitsAlone && g.ClicksServed == 0:
		return "Squid is connected, but catalyst has added no hit yet."
	default:
		return fmt.Sprintf("Working: it serves %s of clicks and saves %s a click, for %s the traffic.",
			figure.Percent(figure.Ratio(g.ClicksServed, g.Clicks)), milliseconds(g.SavedPerClick), figure.Times(g.TrafficRatio))
	}
}
