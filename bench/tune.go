package bench

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/figure"
)

const (
	worthwhile = 0.01 // Prefetching pays if it adds at least this to the hit rate, or serves this share of clicks.
	negligible = 0.01 // negligible is a share of the time saved that is not worth more traffic.
)

// usualBudget is the traffic within which a report recommends, unless its runs had a budget.
const usualBudget = 2

func (r *Report) budget() float64 {
	var budgets []float64
	for _, run := range r.Runs {
		if run.MaxTraffic > 0 {
			budgets = append(budgets, run.MaxTraffic)
		}
	}
	if len(budgets) == 0 || slices.Contains(budgets, usualBudget) {
		return usualBudget
	}
	return slices.Min(budgets)
}

// recommendation is the run to copy, if any, and the reasons in whole sentences.
type recommendation struct {
	run     Run
	budget  float64
	reasons []string
	open    bool // The log cannot tell whether prefetching would pay.
	small   bool // The log is too short to go by.
}

func (a recommendation) command() string {
	if a.run.Links == 0 {
		return ""
	}
	policy := "policy=" + a.run.Policy + " "
	if a.small { // A history needs time to learn, so a short log cannot compare policies.
		policy = ""
	}
	return fmt.Sprintf("catalyst set --save %slinks=%d images=%d max-traffic=%gx", policy, a.run.Links, a.run.Images, a.budget)
}

// Advice returns TOML with the settings of the best run within a traffic budget. Its comments give the reason
// and the limits.
func (r *Report) Advice(maxTraffic float64) string {
	a := r.recommend(maxTraffic)
	text := "# " + strings.Join(a.reasons, "\n# ") + "\n"
	switch {
	case a.run.Links > 0:
		text += fmt.Sprintf("links = %d\nmax-traffic = \"%gx\"\nimages = %d\n", a.run.Links, maxTraffic, a.run.Images)
	case !a.open:
		text += "links = 0\n"
	}
	return strings.Join(append([]string{text}, r.Limits()...), "\n# ") + "\n"
}

// Highlighted returns the run that the report recommends. If there is none, it returns the one that saves most time.
func (r *Report) Highlighted() Run {
	if run := r.recommend(r.budget()).run; run.Links > 0 || len(r.Runs) == 0 {
		return run
	}
	return slices.MaxFunc(r.Runs, bySaving)
}

// bySaving orders runs by the time that they save, and equals by their hit rates.
func bySaving(a, b Run) int {
	return cmp.Or(cmp.Compare(a.SavedPerClick, b.SavedPerClick), cmp.Compare(a.HitRate, b.HitRate))
}

// gain returns the share of clicks that a run serves, or what it adds to the hit rate if that is more.
func (r *Report) gain(run Run) float64 {
	return max(figure.Ratio(run.ClicksServed, run.Clicks), run.HitRate-r.Alone.HitRate)
}

// best returns the run that saves most waiting within a budget, or a cheaper one that saves nearly as much.
func (r *Report) best(budget float64) Run {
	const overshoot = 1.05 // The allowance at the start, and the fetches under way, can take a run a little over its own budget.
	within := slices.DeleteFunc(slices.Clone(r.Runs), func(run Run) bool {
		return run.TrafficRatio > budget && (run.MaxTraffic != budget || run.TrafficRatio > budget*overshoot)
	})
	best := slices.MaxFunc(append([]Run{r.Alone}, within...), bySaving)
	top := best
	for _, run := range within {
		near := top.SavedPerClick > 0 && run.SavedPerClick >= (1-negligible)*top.SavedPerClick || bySaving(run, top) == 0
		if near && r.gain(run) >= worthwhile && run.TrafficRatio < best.TrafficRatio {
			best = run
		}
	}
	return best
}

func (r *Report) recommend(budget float64) recommendation {
	a := r.choose(budget)
	if small := figure.SmallSample(r.Alone.Clicks, r.Input.To.Sub(r.Input.From)); small != "" && r.Alone.Requests > 0 {
		a.reasons, a.small = slices.Insert(a.reasons, 0, small), true
	}
	return a
}

func (r *Report) choose(budget float64) recommendation {
	best := r.best(budget)
	reach, rates := r.Input.reach(), fmt.Sprintf("from %s to %s", figure.Percent(r.Alone.HitRate), figure.Percent(best.HitRate))
	switch gain := r.gain(best); {
	case r.Input.PagesKnown == 0:
		a := r.recommendWithoutPages(reach, best.HitRate)
		if gain*reach >= worthwhile {
			a.run, a.budget = r.widest(best, budget), budget
			a.reasons = append(a.reasons, "Earlier users' clicks alone would pay, so these settings are a start. max-traffic bounds what links add.")
		}
		return a
	case gain >= worthwhile && gain*reach < worthwhile:
		return recommendation{reasons: []string{
			fmt.Sprintf("Prefetching will not pay here: %s of the bytes pass through tunnels, out of its reach.", figure.Percent(1-reach)),
			fmt.Sprintf("On the rest, links = %d and images = %d would raise the hit rate %s.", best.Links, best.Images, rates),
		}}
	case gain >= worthwhile:
		scope := "It"
		if reach < 1 {
			scope = "On the " + figure.Percent(reach) + " of bytes that are not tunnelled, it"
		}
		return recommendation{run: best, budget: budget, reasons: []string{
			fmt.Sprintf("Prefetching would serve %s of clicks and save %s a click, for %s the traffic.",
				shareOfClicks(best, best.ClicksServed), savedPerClick(best), traffic(best)),
			fmt.Sprintf("%s would raise the hit rate %s. No other setting that was tried saves more waiting within %gx.", scope, rates, budget),
		}}
	default:
		return recommendation{reasons: []string{
			fmt.Sprintf("Prefetching will not pay here: within %gx the traffic, no setting serves a hundredth of the clicks, or adds a point "+
				"to the hit rate of %s.", budget,
				figure.Percent(r.Alone.HitRate)),
			r.whyNoGain(),
		}}
	}
}

// widest returns the run with most links that was held to the budget, or else the given one.
func (r *Report) widest(run Run, budget float64) Run {
	for _, other := range r.Runs {
		if other.MaxTraffic == budget && other.Links > run.Links {
			run = other
		}
	}
	return run
}

// recommendWithoutPages says what a log can show when no page's HTML is at hand.
func (r *Report) recommendWithoutPages(reach, byHistory float64) (a recommendation) {
	a.reasons = []string{figure.Percent(reach) + " of the bytes are within reach."}
	if reach < 1 {
		a.reasons[0] += " The rest pass through tunnels, which hide their URLs."
	}
	if r.Alone.Requests > 0 {
		a.reasons = append(a.reasons, fmt.Sprintf("Of those, the hit rate is %s with Squid alone. It would be %s by prefetching "+
			"what earlier users opened next, and %s if every click were foreseen.",
			figure.Percent(r.Alone.HitRate), figure.Percent(byHistory), figure.Percent(r.Perfect.HitRate)))
	}
	next := "Prefetching will not pay here: the log has too few clicks that miss in Squid. Try a longer one."
	a.open = (max(r.Perfect.HitRate, byHistory)-r.Alone.HitRate)*reach >= worthwhile
	if a.open {
		next = "The log does not have the pages' links, which may gain more. To find out, join Squid for a dry run, or give --site or --fetch."
	} else if reach < 0.5 {
		next = "Prefetching will not pay here, unless Squid bumps HTTPS for the sites that people read. See docs/decide.md."
	}
	a.reasons = append(a.reasons, next)
	return a
}

func (r *Report) whyNoGain() string {
	var cheapest Run
	for _, run := range r.Runs {
		if r.gain(run) >= worthwhile && (cheapest.Links == 0 || run.TrafficRatio < cheapest.TrafficRatio) {
			cheapest = run
		}
	}
	if cheapest.Links > 0 {
		return fmt.Sprintf("The cheapest that does, links = %d and images = %d, takes %s.", cheapest.Links, cheapest.Images,
			figure.Times(cheapest.TrafficRatio))
	}
	widest := r.Alone
	for _, run := range r.Runs {
		if run.Links > widest.Links {
			widest = run
		}
	}
	text := fmt.Sprintf("With links = %d, %s of %d clicks were covered", widest.Links,
		figure.Percent(figure.Ratio(widest.ClicksCovered, widest.Clicks)), widest.Clicks)
	if widest.ClicksServable != nil {
		text += " and " + figure.Percent(figure.Ratio(*widest.ClicksServable, widest.Clicks)) + " could be served"
	}
	return text + "."
}
