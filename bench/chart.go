package bench

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/figure"
)

// These are the size of one chart's plotting area, in SVG units.
const (
	plotWidth  = 310
	plotHeight = 200
)

type point struct {
	X, Y         float64
	Label, Title string
}

type tick struct {
	At    float64
	Label string
}

type line struct {
	Name, Colour, Dash string
	Width, Radius      float64
	Points             []point
	LegendY            int
}

// Path returns the points for a polyline.
func (l line) Path() string {
	var b strings.Builder
	for _, p := range l.Points {
		fmt.Fprintf(&b, "%g,%g ", p.X, p.Y)
	}
	return b.String()
}

type chart struct {
	Title, Axis    string
	Height         int
	XTicks, YTicks []tick
	Lines          []line
}

// axis runs between two round numbers.
type axis struct{ start, end, step, length float64 }

func newAxis(least, most, length float64) axis {
	step := 1.0
	for i := 0; (most-least)/step > 6; i++ {
		step *= [...]float64{2, 2.5, 2}[i%3]
	}
	start := math.Floor(least/step) * step
	return axis{start, max(math.Ceil(most/step)*step, start+step), step, length}
}

func (a axis) at(value float64) float64 {
	return math.Round(10*a.length*(max(value, a.start)-a.start)/(a.end-a.start)) / 10
}

func (a axis) ticks(format string) (ticks []tick) {
	for value := a.start; value <= a.end; value += a.step {
		ticks = append(ticks, tick{a.at(value), fmt.Sprintf(format, value)})
	}
	return ticks
}

// series is the runs that one line joins, from Squid alone on.
type series struct {
	name string
	runs []Run
}

// series groups the runs by policy and number of images. Runs with several budgets form a line of their own, which
// belongs only in a chart of traffic.
func (r *Report) series(byTraffic bool) (all []series) {
	severalBudgets := slices.ContainsFunc(r.Runs, func(run Run) bool { return run.MaxTraffic != r.Runs[0].MaxTraffic })
	for _, run := range r.Runs {
		name := fmt.Sprintf("%s, %d images", run.Policy, run.Images)
		if severalBudgets && run.MaxTraffic > 0 {
			if !byTraffic {
				continue
			}
			name += fmt.Sprintf(", a budget for %d links", run.Links)
		}
		i := slices.IndexFunc(all, func(s series) bool { return s.name == name })
		if i < 0 {
			i, all = len(all), append(all, series{name, []Run{r.Alone}})
		}
		if run.Links > 0 {
			all[i].runs = append(all[i].runs, run)
		}
	}
	for _, s := range all {
		slices.SortStableFunc(s.runs, func(a, b Run) int {
			return cmp.Or(cmp.Compare(a.Links, b.Links), cmp.Compare(a.MaxTraffic, b.MaxTraffic))
		})
	}
	return all
}

// styled returns the nth of some lines. Each is thinner than those under it, and a later one has gaps, so that lines
// which coincide all show.
func styled(name string, n, lines int) line {
	colours := [...]string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"}
	extra := math.Round(30*float64(lines-1-n)/float64(max(lines-1, 1))) / 10
	l := line{Name: name, Colour: colours[n%len(colours)], Dash: "none", Width: 2 + extra, Radius: 3 + extra}
	if n > 1 {
		l.Dash = fmt.Sprint(2+12/n, " ", 2*n)
	}
	return l
}

// chart plots the hit rate against traffic, or else against the number of links.
func (r *Report) chart(byTraffic bool) chart {
	c, format := chart{Title: "Hit rate against N", Axis: "links prefetched from each page (N)"}, "%g"
	x := func(run Run) float64 { return float64(run.Links) }
	if byTraffic {
		c, format = chart{Title: "Hit rate against traffic", Axis: "traffic, as a multiple of that with Squid alone"}, "%gx"
		x = func(run Run) float64 { return run.TrafficRatio }
	}
	widest, highest := 1.0, r.Perfect.HitRate
	for _, run := range r.Runs {
		widest, highest = max(widest, x(run)), max(highest, run.HitRate)
	}
	across, up := newAxis(0, widest, plotWidth), newAxis(100*r.Alone.HitRate, 100*highest, plotHeight)
	c.XTicks, c.YTicks = across.ticks(format), up.ticks("%g%%")

	limit := -up.at(100 * r.Perfect.HitRate)
	c.Lines = []line{{Name: "perfect predictor", Colour: "#666", Dash: "5 4", Width: 1.5,
		Points: []point{{Y: limit}, {X: plotWidth, Y: limit}}}}
	all := r.series(byTraffic)
	for i, s := range all {
		l, labelled := styled(s.name, i, len(all)), math.Inf(-1)
		for _, run := range s.runs {
			p := point{X: across.at(x(run)), Y: -up.at(100 * run.HitRate)}
			p.Title = fmt.Sprintf("%s: %s hits, %s traffic", r.label(run), figure.Percent(run.HitRate), figure.Times(run.TrafficRatio))
			if byTraffic && i == 0 && run.Links > 0 && p.X-labelled > 30 {
				p.Label, labelled = fmt.Sprint("N=", run.Links), p.X
			}
			l.Points = append(l.Points, p)
		}
		c.Lines = append(c.Lines, l)
	}
	for i := range c.Lines {
		c.Lines[i].LegendY = 300 + 18*i
	}
	c.Height = 295 + 18*len(c.Lines)
	return c
}
