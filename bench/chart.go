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
	plotWidth  = 380
	plotHeight = 240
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
	Points             []point
	LegendX, LegendY   int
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
	Left           int
	XTicks, YTicks []tick
	Lines          []line
}

// axis runs from zero to a round number.
type axis struct{ end, step, length float64 }

func newAxis(most, leastStep, length float64) axis {
	step := leastStep
	for i := 0; most/step > 6; i++ {
		step *= [...]float64{2, 2.5, 2}[i%3]
	}
	return axis{max(math.Ceil(most/step), 1) * step, step, length}
}

func (a axis) at(value float64) float64 { return math.Round(10*a.length*value/a.end) / 10 }

func (a axis) ticks(format string) (ticks []tick) {
	for value := 0.0; value <= a.end; value += a.step {
		ticks = append(ticks, tick{a.at(value), fmt.Sprintf(format, value)})
	}
	return ticks
}

// series groups the runs by policy and number of images. Each series starts from Squid alone.
func (r *Report) series() (names []string, runs map[string][]Run) {
	runs = map[string][]Run{}
	for _, run := range r.Runs {
		name := fmt.Sprintf("%s, %d images", run.Policy, run.Images)
		if runs[name] == nil {
			names, runs[name] = append(names, name), []Run{r.Alone}
		}
		if run.Links > 0 {
			runs[name] = append(runs[name], run)
		}
	}
	for _, list := range runs {
		slices.SortStableFunc(list, func(a, b Run) int { return cmp.Compare(a.Links, b.Links) })
	}
	return names, runs
}

// chart plots the hit rate against x. With labels, the first line's points show their N.
func (r *Report) chart(c chart, x func(Run) float64, format string, labels bool) chart {
	widest, highest := 1.0, r.Perfect.HitRate
	for _, run := range r.Runs {
		widest, highest = max(widest, x(run)), max(highest, run.HitRate)
	}
	across, up := newAxis(widest, 1, plotWidth), newAxis(100*highest, 1, plotHeight)
	c.XTicks, c.YTicks = across.ticks(format), up.ticks("%g%%")
	y := func(rate float64) float64 { return -up.at(100 * rate) }
	colours := [...]string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"}
	names, runs := r.series()
	for i, name := range names {
		l := line{Name: name, Colour: colours[i%len(colours)]}
		labelled := math.Inf(-1)
		for _, run := range runs[name] {
			p := point{X: across.at(x(run)), Y: y(run.HitRate), Title: fmt.Sprintf("N=%d: %s hits, %s traffic", run.Links, figure.Percent(run.HitRate), figure.Times(run.TrafficRatio))}
			if labels && i == 0 && p.X-labelled > 30 {
				p.Label, labelled = fmt.Sprint("N=", run.Links), p.X
			}
			l.Points = append(l.Points, p)
		}
		c.Lines = append(c.Lines, l)
	}
	limit := y(r.Perfect.HitRate)
	c.Lines = append(c.Lines, line{Name: "perfect predictor", Colour: "#666", Dash: "5 4", Points: []point{{Y: limit}, {X: plotWidth, Y: limit}}})
	for i := range c.Lines {
		c.Lines[i].LegendX, c.Lines[i].LegendY = 60+i%4*210, 350+i/4*20
	}
	return c
}
