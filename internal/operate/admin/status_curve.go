package admin

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/option/gain"
)

const (
	choiceOfLinks = 20   // More links than this give a budget little more to choose from.
	worthwhile    = 0.01 // Prefetching pays if at least this share of clicks are served.
	negligible    = 0.01 // negligible is a share of the time saved that is not worth more traffic.
)

// curveTable formats some points of the gain curve, including the one for the present --links.
func (r *Status) curveTable(prefix string) string {
	lines := []string{"Links per page", "Clicks foreseen", "  and allowed", "Clicks served", "Estimated traffic", "Saved per click"}
	for i := range lines {
		lines[i] = fmt.Sprintf("%s%-17s", prefix, lines[i])
	}
	for _, p := range r.Curve.Points {
		if p.Links == r.Links || slices.Contains([]int{1, 2, 3, 5, 10, 20, 30}, p.Links) {
			for i, cell := range []string{strconv.Itoa(p.Links), figure.Percent(p.Covered), figure.Percent(p.Servable), figure.Percent(p.Gained),
				figure.Times(p.TrafficRatio), milliseconds(p.SavedPerClick)} {
				lines[i] += fmt.Sprintf(" %6s", cell)
			}
		}
	}
	caption := fmt.Sprintf("What each number of links would bring, going by %s. A click is foreseen if its link is\n"+
		"%samong those fetched, allowed if the site lets it be served, and served if Squid alone would have missed it.\n",
		english.Plural(int(r.Curve.Clicks), "click", ""), prefix)
	return prefix + caption + strings.Join(lines, "\n") + "\n"
}

// imageTable shows what each number of images would bring, with so many links.
func (r *Status) imageTable(prefix string, links int) string {
	links = min(max(links, 1), gain.MaxLinks)
	lines := []string{"Images per page", "Estimated traffic", "Saved per click"}
	for i := range lines {
		lines[i] = fmt.Sprintf("%s%-17s", prefix, lines[i])
	}
	for _, p := range r.Curve.WithImages {
		if p.Links == links {
			for i, cell := range []string{strconv.Itoa(p.Images), figure.Times(p.TrafficRatio), milliseconds(p.SavedPerClick)} {
				lines[i] += fmt.Sprintf(" %6s", cell)
			}
		}
	}
	caption := "What each number of images would bring, with " + english.Plural(links, "link", "") + ".\n"
	return prefix + caption + strings.Join(lines, "\n") + "\n"
}

// levelTable shows what each level of --serve-once would bring. A star marks the present one.
func (r *Status) levelTable(prefix string) string {
	lines := []string{"--serve-once", "Clicks allowed", "Clicks served", "Estimated traffic"}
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
	caption := fmt.Sprintf("What each level of --serve-once would bring, with %s. The star marks yours; docs/cookies.md explains them.\n",
		english.Plural(min(max(r.Links, 1), gain.MaxLinks), "link", ""))
	return prefix + caption + strings.Join(lines, "\n") + "\n" + note
}

// Advice returns TOML that sets the numbers of links and images that save most waiting within a traffic budget. Its
// comments show the curve. If images is not empty, it chooses among those numbers alone.
func (r *Status) Advice(maxTraffic float64, images []int) (string, error) {
	if r.Curve.TimedClicks == 0 {
		return "", errors.New("the engine has seen no click yet, so it has no estimates: let it watch with `catalyst set dry-run=true`, " +
			"or name a log")
	}
	points := slices.Concat(r.Curve.Points, r.Curve.WithImages)
	for _, n := range images {
		if !slices.ContainsFunc(points, func(p gain.Point) bool { return p.Images == n }) {
			return "", fmt.Errorf("--images %d: the running engine has estimates only for %v and the present %d; name a log to try others", n,
				gain.ImageCounts(), r.Images)
		}
	}
	points = slices.DeleteFunc(points, func(p gain.Point) bool { return len(images) > 0 && !slices.Contains(images, p.Images) })
	chosen := bestPoint(withinBudget(points, maxTraffic)).Images
	best := bestPoint(slices.DeleteFunc(points, func(p gain.Point) bool { return p.TrafficRatio > maxTraffic || p.Images != chosen }))
	var text string
	if small := figure.SmallSample(r.Curve.TimedClicks, time.Since(r.GainSince)); small != "" {
		text = "# " + small + "\n#\n"
	}
	text += r.curveTable("# ") + "#\n" + r.imageTable("# ", cmp.Or(best.Links, r.Links)) + "#\n" + r.levelTable("# ") + "#\n"
	if t := r.Traffic; t.Tunnelled.Bytes > 0 {
		text += "# Traffic " + t.Reach() + ". These estimates leave tunnels out.\n"
	}
	if best.Gained < worthwhile {
		return text + fmt.Sprintf("# Prefetching will not pay here: within %gx the traffic, no setting serves %s of clicks.\n"+
			"links = 0\n", maxTraffic, figure.Percent(worthwhile)), nil
	}
	text += fmt.Sprintf("# Within %gx, %s and %s would save most: %s a click, with %s of clicks served, for about %s the traffic.\n",
		maxTraffic, english.Plural(best.Links, "link", ""), english.Plural(best.Images, "image", ""), milliseconds(best.SavedPerClick),
		figure.Percent(best.Gained), figure.Times(best.TrafficRatio))
	wider := bestPoint(slices.DeleteFunc(slices.Concat(r.Curve.Points, r.Curve.WithImages), func(p gain.Point) bool {
		return p.Images != best.Images || p.Links > choiceOfLinks
	}))
	links := max(best.Links, wider.Links)
	if links > best.Links {
		text += fmt.Sprintf("# links is %d below, since max-traffic then picks the best of those on each page. That should save more, "+
			"within the same %gx.\n", links, maxTraffic)
	}
	return text + fmt.Sprintf("# --apply puts this in force and saves it.\nmax-traffic = \"%gx\"\nimages = %d\nlinks = %d\n", maxTraffic,
		best.Images, links), nil
}

// withinBudget returns the points that a budget allows. Where one more link would exceed it, a budget spends the rest on
// some of those links. So a point is added on the line between the two, or else a number of images would win merely because
// a whole number of links happens to fit.
func withinBudget(points []gain.Point, maxTraffic float64) (within []gain.Point) {
	for i, p := range points {
		if p.TrafficRatio > maxTraffic {
			continue
		}
		within = append(within, p)
		if i+1 < len(points) && points[i+1].Links > p.Links && points[i+1].TrafficRatio > maxTraffic {
			next := points[i+1]
			p.SavedPerClick += (next.SavedPerClick - p.SavedPerClick) * (maxTraffic - p.TrafficRatio) / (next.TrafficRatio - p.TrafficRatio)
			p.TrafficRatio = maxTraffic
			within = append(within, p)
		}
	}
	return within
}

// bestPoint returns the cheapest of the points that save nearly as much time as any. Of equals it takes the first.
func bestPoint(points []gain.Point) (best gain.Point) {
	for _, p := range points {
		if p.SavedPerClick > best.SavedPerClick || best.Gained < worthwhile && p.Gained >= worthwhile {
			best = p
		}
	}
	enough := (1 - negligible) * best.SavedPerClick
	for _, p := range points {
		if p.SavedPerClick >= enough && p.Gained >= worthwhile && p.TrafficRatio < best.TrafficRatio {
			best = p
		}
	}
	return best
}
