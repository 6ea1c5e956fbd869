package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/measure/live"
	"github.com/catalyst/catalyst/internal/operate/config"
)

func speedCommand() *cli.Command {
	return withoutDenyLists(&cli.Command{
		Name: "speed", Usage: "measure hits, ICP, fetching, parsing and the store beside a private Squid, on loopback; takes minutes",
		ArgsUsage: "[" + strings.Join(live.SpeedParts(), " | ") + "] ...",
		Flags: []cli.Flag{
			&cli.DurationFlag{Name: "time", Value: 6 * time.Second, Usage: "`TIME` for one measurement"},
			&cli.StringFlag{Name: "objects", Value: "100000", Usage: "`LIST` of the numbers of objects to store; each takes 3 kB of TMPDIR"},
			&cli.StringFlag{Name: "pages", Usage: "`DIR` of HTML files to parse, in place of made-up ones"},
			jsonFlag(),
		},
	}, benchSpeed)
}

func benchSpeed(c *cli.Context, _ *config.Settings) (err error) {
	var bar progress
	cfg := live.SpeedConfig{Each: c.Duration("time"), Pages: c.String("pages"), Begin: func(part string) { bar.begin(c, part, -1) }}
	if cfg.Each < 100*time.Millisecond {
		return errors.New("use a --time of 100ms or more")
	}
	for text := range strings.SplitSeq(c.String("objects"), ",") {
		n, err := strconv.Atoi(strings.TrimSpace(text))
		if err != nil || n < 1000 {
			return fmt.Errorf("--objects %q: use whole numbers of 1000 or more, such as 100000,1000000", c.String("objects"))
		}
		cfg.Objects = append(cfg.Objects, n)
	}
	parts := c.Args().Slice()
	for _, part := range parts {
		if !slices.Contains(live.SpeedParts(), part) {
			return fmt.Errorf("there is no part %q: use %s", part, strings.Join(live.SpeedParts(), ", "))
		}
	}
	if len(parts) == 0 {
		parts = live.SpeedParts()
	}
	if cfg.Program, err = os.Executable(); err != nil {
		return err
	}
	report, err := live.MeasureSpeed(c.Context, cfg, parts)
	bar.end()
	if err != nil {
		return err
	}
	return printResult(c, report)
}
