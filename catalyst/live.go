package main

import (
	"errors"
	"os"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/measure/live"
	"github.com/catalyst/catalyst/internal/operate/config"
)

func liveCommand() *cli.Command {
	return withoutDenyLists(&cli.Command{
		Name: "live", Usage: "compare set-ups with a private Squid and simulated readers, on loopback; takes minutes",
		Flags: append(sweepFlags("5"),
			&cli.IntFlag{Name: "readers", Value: 20, Usage: "`N` people who browse at once"},
			&cli.IntFlag{Name: "clicks", Value: 7, Usage: "`N` links that each follows"},
			&cli.DurationFlag{Name: "reading", Value: 700 * time.Millisecond, Usage: "mean `TIME` spent on a page"},
			&cli.DurationFlag{Name: "delay", Value: 100 * time.Millisecond, Usage: "`TIME` that the site takes over each response"}),
	}, benchLive, "policy")
}

func benchLive(c *cli.Context, s *config.Settings) error {
	links, images, err := sweptCounts(c, s)
	if err != nil {
		return err
	}
	w := live.Workload{Readers: c.Int("readers"), Clicks: c.Int("clicks"), Reading: c.Duration("reading"), Delay: c.Duration("delay")}
	if w.Readers < 1 || w.Readers > 500 || w.Clicks < 1 || min(w.Reading, w.Delay) < 0 {
		return errors.New("use --readers from 1 to 500, --clicks of 1 or more, and no negative time")
	}
	if w.Program, err = os.Executable(); err != nil {
		return err
	}
	trials := live.Plan(w, s.Policy, links, images)
	var bar progress
	bar.begin(c, "browsing", int64(len(trials)))
	report, err := live.Sweep(c.Context, trials, bar.step)
	bar.end()
	if err != nil {
		return err
	}
	return printResult(c, report)
}
