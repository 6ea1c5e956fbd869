package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/measure/replay"
	"github.com/catalyst/catalyst/internal/operate/config"
)

func tuneCommand() *cli.Command {
	return remote(&cli.Command{
		Name: "tune", Usage: "recommend settings for a budget of traffic, from the running engine or from access logs",
		ArgsUsage: "[LOG...] (- for standard input)",
		Flags: append(logFlags(),
			&cli.StringFlag{Name: "max-traffic", Usage: "the budget, as a `MULTIPLE` of the traffic with Squid alone",
				DefaultText: "the setting, or 2x"},
			&cli.StringFlag{Name: "images", Usage: "`LIST` of the numbers of images to choose from",
				DefaultText: "0, 2, the setting, and without a log 5, 10 and 20"},
			&cli.BoolFlag{Name: "apply", Usage: "put the advice in force and save it, as set --save does", DisableDefaultText: true},
		),
	}, tune)
}

func tune(c *cli.Context, s *config.Settings) error {
	budgets, err := swept(c, "max-traffic", "0", func(s *config.Settings) float64 { return s.MaxTraffic })
	if err != nil {
		return err
	}
	if len(budgets) > 1 || c.IsSet("max-traffic") && budgets[0] == 0 {
		return fmt.Errorf("--max-traffic %q: use a multiple from 1x to 1000x, such as 2x or 1.5x", c.String("max-traffic"))
	}
	var images []int
	if c.IsSet("images") {
		if images, err = swept(c, "images", "", func(s *config.Settings) int { return s.Images }); err != nil {
			return err
		}
	}
	const usual = 2
	if c.NArg() > 0 || c.IsSet("site") || c.Bool("fetch") {
		if s, err = s.Whole(); err != nil {
			return err
		}
		return tuneByLogs(c, s, cmp.Or(budgets[0], s.MaxTraffic, usual), images)
	}
	report, err := engineClient(s).Status(c.Context)
	if err != nil {
		return fmt.Errorf("with no log, tune asks the running engine, but %w", err)
	}
	advice, err := report.Advice(cmp.Or(budgets[0], report.MaxTraffic, usual), images)
	if err != nil {
		return err
	}
	return advise(c, s, advice)
}

func tuneByLogs(c *cli.Context, s *config.Settings, budget float64, images []int) error {
	var bar progress
	defer bar.end()
	r, err := openLogs(c, s, &bar)
	if tunnels, ok := errors.AsType[replay.OnlyTunnelsError](err); ok {
		bar.end()
		return advise(c, s, (&bench.Report{Input: tunnels.Input}).Advice(budget))
	} else if err != nil {
		return err
	}
	defer r.Close()

	// Under a budget more links are only more to choose from. A few fixed numbers are tried too, since they
	// may gain nearly as much for far less.
	if len(images) == 0 {
		images = slices.Compact(slices.Sorted(slices.Values([]int{0, 2, s.Images})))
	}
	var settings []replay.Setting
	for _, m := range images {
		for _, point := range []replay.Setting{{Links: 1}, {Links: 2}, {Links: 3}, {Links: 5}, {Links: 10}, {Links: 5, MaxTraffic: budget},
			{Links: 10, MaxTraffic: budget}, {Links: 20, MaxTraffic: budget}} {
			point.Policy, point.Images = s.Policy, m
			settings = append(settings, point)
		}
	}
	bar.begin(c, "replaying", r.Steps(settings))
	report, err := r.Sweep(c.Context, settings)
	if err != nil {
		return err
	}
	bar.end()
	return advise(c, s, report.Advice(budget))
}

// advise prints advice, whose lines are comments or settings. With --apply it saves those, and ends a dry run.
func advise(c *cli.Context, s *config.Settings, advice string) error {
	if _, err := io.WriteString(c.App.Writer, advice); err != nil || !c.Bool("apply") {
		return err
	}
	changes := map[string][]string{}
	for line := range strings.Lines(advice) {
		if name, value, ok := strings.Cut(line, " = "); ok && !strings.HasPrefix(line, "#") {
			changes[name] = []string{strings.Trim(value, "\"\n")}
		}
	}
	if links := changes["links"]; len(links) == 0 || links[0] == "0" {
		return errors.New("no setting is known to pay, so nothing was applied")
	}
	changes["dry-run"] = []string{"false"}
	return change(c, s, changes, true)
}
