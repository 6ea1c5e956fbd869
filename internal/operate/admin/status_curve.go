package admin

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/option/gain"
)

const (
	choiceOfLinks = 20 // More links than this give a budget little more to choose from.
	fewClicks     = 200
	worthwhile    = 0.01  // Prefetching pays if at least this share of clicks become new hits.
	negligible    = 0.005 // negligible is a share of clicks that is not worth more traffic.
)

// curveTable formats some points of the gain curve, including the one for the present --links.
func (r *Status) curveTable(prefix string) string {
	lines := []string{fmt.Sprint("Links (", r.Curve.Clicks, " clicks)"), "Clicks covered", "  servable", "New hits", "Estimated traffic"}
	width := max(len(lines[0]), len(lines[4]))
	for i := range lines {
		lines[i] = fmt.Sprintf("%s%-*s", prefix, width, lines[i])
	}
	for _, p := range r.Curve.Points {
		if p.Links == r.Links || slices.Contains([]int{1, 2, 3, 5, 10, 20, 30}, p.Links) {
			for i, cell := range []string{strconv.Itoa(p.Links), figure.Percent(p.Covered), figure.Percent(p.Servable), figure.Percent(p.Gained),
				figure.Times(p.TrafficRatio)} {
				lines[i] += fmt.Sprintf(" %6s", cell)
			}
		}
	}
	return strings.Join(lines, "\n") + "\n"
}

// levelTable shows what each level of --serve-once would bring. A star marks the present one.
func (r *Status) levelTable(prefix string) string {
	lines := []string{"--serve-once", "Clicks allowed", fmt.Sprintf("New hits, %d links", min(max(r.Links, 1), gain.MaxLinks)),
		"Estimated traffic"}
	for i := range lines {
		lines[i] = fmt.Sprintf("%s%-18s", prefix, lines[i])
	}
	note := ""
	for _, l := range r.Curve.Levels {
		name, mark := l.ServeOnce, ""
		if name == r.ServeOnce {
			name = "*" + name
		}
		if l.Guessed {
			mark, note = "~", prefix+"~ A guess, since private pages are read only at that level. "+
				"A dry run with serve-once = \"private\" measures it.\n"
		}
		for i, cell := range []string{name, figure.Percent(l.Allowed), mark + figure.Percent(l.Gained), mark + figure.Times(l.TrafficRatio)} {
			lines[i] += fmt.Sprintf(" %9s", cell)
		}
	}
	return strings.Join(lines, "\n") + "\n" + note
}

// Advice returns TOML that sets the best number of links within a traffic budget. Its comments show the curve.
func (r *Status) Advice(maxTraffic float64) (string, error) {
	if r.Curve.Clicks == 0 {
		return "", errors.New("the engine has seen no click yet, so it has no curve: let it watch with `catalyst set dry-run=true`, " +
			"or name a log")
	}
	var top, best gain.Point
	for _, p := range r.Curve.Points {
		if p.TrafficRatio <= maxTraffic {
			top = p
		}
	}
	if top.Gained >= worthwhile {
		best = r.cheapestNear(top)
	}
	text := r.curveTable("# ") + "#\n" + r.levelTable("# ") + "#\n"
	if r.Curve.Clicks < fewClicks {
		text += "# These are few clicks, so expect the figures to move.\n"
	}
	if t := r.Traffic; t.Tunnelled.Bytes > 0 {
		text += "# Traffic " + t.Reach() + ". The curve leaves tunnels out.\n"
	}
	if best.Links == 0 {
		return text + fmt.Sprintf("# Prefetching will not pay here: within %gx the traffic, no setting turns %s of clicks into new hits.\n"+
			"links = 0\n", maxTraffic, figure.Percent(worthwhile)), nil
	}
	text += fmt.Sprintf("# Within %gx, %s from each page would turn %s of clicks into new hits, for about %s the traffic with %d images.\n",
		maxTraffic, english.Plural(best.Links, "link", ""), figure.Percent(best.Gained), figure.Times(best.TrafficRatio), r.Images)
	links := max(best.Links, r.cheapestNear(r.Curve.Points[choiceOfLinks-1]).Links)
	if links > best.Links {
		text += fmt.Sprintf("# Given %d to choose from, the budget takes those that save most for their size. That should save more, "+
			"and spends all of %gx.\n", links, maxTraffic)
	}
	return text + fmt.Sprintf("# --apply puts this in force and saves it.\nmax-traffic = \"%gx\"\nlinks = %d\n", maxTraffic, links), nil
}

// cheapestNear returns the fewest links that gain nearly as much as a point of the curve.
func (r *Status) cheapestNear(top gain.Point) gain.Point {
	return r.Curve.Points[slices.IndexFunc(r.Curve.Points, func(p gain.Point) bool { return p.Gained >= top.Gained-negligible })]
}
