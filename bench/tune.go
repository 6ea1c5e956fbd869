package bench

import (
	"fmt"

	"github.com/catalyst/catalyst/internal/base/figure"
)

const (
	worthwhile = 0.01  // Prefetching pays if it adds at least this to the hit rate.
	negligible = 0.005 // This gain is not worth more traffic.
)

// Advice returns TOML with the settings of the best run within a traffic budget. Its comments give the reason
// and the limits.
func (r *Report) Advice(maxTraffic float64) string {
	best, cheapest := r.Alone, Run{}
	for _, run := range r.Runs {
		if run.TrafficRatio <= maxTraffic && run.HitRate > best.HitRate {
			best = run
		}
		if run.HitRate >= r.Alone.HitRate+worthwhile && (cheapest.Links == 0 || run.TrafficRatio < cheapest.TrafficRatio) {
			cheapest = run
		}
	}
	top := best.HitRate
	for _, run := range r.Runs {
		if run.HitRate >= max(top-negligible, r.Alone.HitRate+worthwhile) && run.TrafficRatio < best.TrafficRatio {
			best = run
		}
	}
	var text string
	reach := 1 - figure.Ratio(r.Input.TunnelBytes, r.Input.Bytes+r.Input.TunnelBytes)
	switch gain := top - r.Alone.HitRate; {
	case r.Input.PagesKnown == 0 && gain*reach < worthwhile:
		text = r.adviceWithoutPages(reach, top)
	case gain >= worthwhile && gain*reach < worthwhile:
		text = fmt.Sprintf("# Prefetching will not pay here: %s of the bytes pass through tunnels, out of its reach.\n"+
			"# On the rest, links = %d and images = %d would raise the hit rate from %s to %s.\nlinks = 0\n",
			figure.Percent(1-reach), best.Links, best.Images, figure.Percent(r.Alone.HitRate), figure.Percent(best.HitRate))
	case gain >= worthwhile:
		scope := "These settings"
		if reach < 1 {
			scope = "On the " + figure.Percent(reach) + " of bytes that are not tunnelled, these settings"
		}
		text = fmt.Sprintf("# %s raise the hit rate from %s to %s and cut waiting by %s, for %s the traffic.\n"+
			"# No other that was tried gains half a point more within %gx.\nlinks = %d\nimages = %d\n",
			scope, figure.Percent(r.Alone.HitRate), figure.Percent(best.HitRate), figure.Percent(1-best.LatencyRatio), figure.Times(best.TrafficRatio), maxTraffic, best.Links, best.Images)
	default:
		text = fmt.Sprintf("# Prefetching will not pay here: within %gx the traffic, no setting adds a point to the hit rate of %s.\n# %s\nlinks = 0\n",
			maxTraffic, figure.Percent(r.Alone.HitRate), r.whyNoGain(cheapest))
	}
	for _, limit := range r.Limits() {
		text += "\n# " + limit
	}
	return text + "\n"
}

// adviceWithoutPages says what a log can show when no page's HTML is at hand and history alone gains little. It sets
// nothing unless even a perfect predictor would not pay.
func (r *Report) adviceWithoutPages(reach, byHistory float64) string {
	text := fmt.Sprintf("# %s of the bytes are within reach. The rest pass through tunnels, which hide their URLs.\n", figure.Percent(reach))
	if r.Alone.Requests > 0 {
		text += fmt.Sprintf("# Within reach, the hit rate is %s with Squid alone, %s with history alone, and %s with a perfect predictor.\n",
			figure.Percent(r.Alone.HitRate), figure.Percent(byHistory), figure.Percent(r.Perfect.HitRate))
	}
	switch room := r.Perfect.HitRate - r.Alone.HitRate; {
	case room*reach >= worthwhile:
		return text + "# Pages' links may gain more than history. To find out, give --site or add --fetch, or join Squid and let a dry run watch.\n"
	case reach < 0.5:
		return text + "# Prefetching will not pay here, unless Squid bumps HTTPS for the sites that people read. See docs/squid.md.\nlinks = 0\n"
	default:
		return text + "# Prefetching will not pay here: the log has too few clicks that miss in Squid. Try a longer one.\nlinks = 0\n"
	}
}

func (r *Report) whyNoGain(cheapest Run) string {
	if cheapest.Links > 0 {
		return fmt.Sprintf("The cheapest that does, links = %d and images = %d, takes %s.", cheapest.Links, cheapest.Images, figure.Times(cheapest.TrafficRatio))
	}
	widest := r.Alone
	for _, run := range r.Runs {
		if run.Links > widest.Links {
			widest = run
		}
	}
	text := fmt.Sprintf("With links = %d, %s of %d clicks were covered", widest.Links, figure.Percent(figure.Ratio(widest.ClicksCovered, widest.Clicks)), widest.Clicks)
	if widest.ClicksServable != nil {
		text += " and " + figure.Percent(figure.Ratio(*widest.ClicksServable, widest.Clicks)) + " could be served"
	}
	return text + "."
}
