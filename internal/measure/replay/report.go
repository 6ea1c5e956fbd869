package replay

import (
	"math"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/base/figure"
)

// ratio rounds to six decimal places, so that reports are short.
func ratio[N int64 | float64](part, whole N) float64 {
	return math.Round(1e6*figure.Ratio(part, whole)) / 1e6
}

func (r *Replay) report() *bench.Report {
	alone, m := r.tallies[Setting{}], r.cfg.Model
	report := &bench.Report{
		Input: r.survey.input,
		Model: bench.Model{
			PageLifetime: m.PageLifetime.Seconds(), ResourceLifetime: m.ResourceLifetime.Seconds(), Delay: m.Delay.Seconds(),
			Bandwidth: m.Bandwidth, SquidSize: m.SquidSize, StoreSize: r.cfg.Settings.StoreSize,
			SquidLargest: r.survey.largest.Value(),
		},
		Alone:   r.result(Setting{}),
		Perfect: bench.Limit{HitRate: ratio(alone.perfectHits, alone.requests), LatencyRatio: ratio(alone.perfectWaited, alone.waited)},
	}
	in := &report.Input
	in.Lines, in.BadLines, in.FirstBad, in.Formats = r.logs.Lines, r.logs.Bad, r.logs.FirstBad, r.logs.Formats
	in.PageViews, in.PagesKnown, in.InferredClicks = r.visits.views, ratio(r.visits.viewsKnown, r.visits.views), !r.survey.referers
	in.LoggedHitRate = ratio(r.visits.loggedHits, alone.requests)
	in.Arrivals, in.TunnelledSites = r.visits.arrivals, r.survey.mostTunnelled()
	for _, s := range r.settings {
		report.Runs = append(report.Runs, r.result(s))
	}
	shown := report.Highlighted()
	report.Sites = r.sites(Setting{Policy: shown.Policy, Links: shown.Links, Images: shown.Images, MaxTraffic: shown.MaxTraffic})
	return report
}

func (r *Replay) result(s Setting) bench.Run {
	t, alone := r.tallies[r.key(s)], r.tallies[Setting{}]
	run := bench.Run{
		Policy: s.Policy, Links: s.Links, Images: s.Images, Requests: t.requests,
		HitRate: ratio(t.cached+t.prefetched, t.requests), Cached: ratio(t.cached, t.requests),
		Prefetched: ratio(t.prefetched, t.requests), Partial: ratio(t.partial, t.requests), StaleInSquid: ratio(t.staleInSquid, t.requests),
		Clicks: r.visits.clicks, ClicksCovered: t.covered, ClicksServed: max(t.servedClicks-alone.servedClicks, 0),
		LinkedPagesKnown: t.linkedKnown,
		Precision:        ratio(t.used, int64(t.engine.Fetches-t.engine.PolicyReads)), WastedBytes: max(t.engine.FetchedBytes-t.usedBytes, 0),
		MaxTraffic: s.MaxTraffic, SavedPerClick: ratio(alone.clickWaited-t.clickWaited, float64(r.visits.clicks)),
		LastMile: r.lastMile(s), TrafficRatio: 1, LatencyRatio: ratio(t.waited, alone.waited),
	}
	if alone.demandBytes > 0 {
		run.TrafficRatio = ratio(t.demandBytes+t.engine.FetchedBytes, alone.demandBytes)
	} else if t.engine.Fetches > 0 { // The log has no sizes, so count requests instead.
		run.TrafficRatio = ratio(t.requests-t.cached-t.prefetched+int64(t.engine.Fetches), alone.requests-alone.cached)
	}
	if !r.survey.input.UpperBound {
		run.ClicksServable = &t.servableClicks
	}
	if alone.cached > 0 {
		rise := float64(t.cached+t.prefetched) / float64(alone.cached)
		run.HB, run.H2B = new(ratio(rise, run.TrafficRatio)), new(ratio(rise*rise, run.TrafficRatio))
	}
	return run
}
