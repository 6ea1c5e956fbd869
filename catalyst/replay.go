package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/internal/measure/replay"
	"github.com/catalyst/catalyst/internal/observe/logfiles"
	"github.com/catalyst/catalyst/internal/operate/config"
)

func replayCommand() *cli.Command {
	return command(&cli.Command{
		Name: "replay", Usage: "replay access logs against the engine, with no network", ArgsUsage: "LOG... (- for standard input)",
		Flags: slices.Concat(logFlags(), sweepFlags("0,1,2,3,5,10,20"), []cli.Flag{
			&cli.StringFlag{Name: "policy", Usage: "`LIST` of the policies to try", DefaultText: "the setting, learned"},
			&cli.StringFlag{Name: "max-traffic", Usage: "`LIST` of the budgets to try, with 0 for none; of several, " +
				"each is tried with the most links", DefaultText: "the setting, 0"},
			&cli.StringFlag{Name: "last-mile", Usage: "also measure hints, over a link of this `RATE` for each client, such as 56kbit"},
			&cli.StringFlag{Name: "buffer", Value: "2MB", Usage: "`SIZE` of the pushed pages that a browser keeps"},
			&cli.DurationFlag{Name: "idle", Usage: "`TIME` that the link is idle before each click", DefaultText: "as in the log"},
			&cli.BoolFlag{Name: "csv", Usage: "print CSV", DisableDefaultText: true},
			&cli.BoolFlag{Name: "html", Usage: "print a self-contained page with charts", DisableDefaultText: true},
		}),
	}, benchReplay, "store-size", "host-rate", "max-rate", "serve-once", "scope", "Learning")
}

// logFlags returns the flags of the commands that replay logs.
func logFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "site", Usage: "`DIR` with the pages, as wget --mirror leaves them"},
		&cli.BoolFlag{Name: "fetch", Usage: "first fetch the opened pages that --site lacks; they are kept only in a --site",
			DisableDefaultText: true},
		&cli.StringFlag{Name: "logformat", Usage: "the log's Squid `FORMAT`, if it is not a built-in one"},
		&cli.DurationFlag{Name: "lifetime", Value: time.Hour, Usage: "`TIME` that a page stays fresh, if the log has no headers"},
		&cli.DurationFlag{Name: "resource-lifetime", Value: 7 * 24 * time.Hour, Usage: "the same `TIME` for images, style sheets and scripts"},
		&cli.DurationFlag{Name: "delay", Value: 100 * time.Millisecond, Usage: "`TIME` to an origin's first byte"},
		&cli.StringFlag{Name: "bandwidth", Value: "20Mbit", Usage: "`RATE` of one transfer from an origin"},
		&cli.StringFlag{Name: "squid-size", Value: "256MB", Usage: "`SIZE` of Squid's own cache"},
	}
}

func readModel(c *cli.Context) (m replay.Model, err error) {
	m = replay.Model{PageLifetime: c.Duration("lifetime"), ResourceLifetime: c.Duration("resource-lifetime"), Delay: c.Duration("delay")}
	if min(m.PageLifetime, m.ResourceLifetime, m.Delay) < 0 {
		return m, errors.New("--lifetime, --resource-lifetime and --delay cannot be negative")
	}
	m.Bandwidth, _ = config.ParseRate(c.String("bandwidth"))
	if m.Bandwidth == 0 {
		return m, fmt.Errorf("--bandwidth %q: use a rate of at least 1kB, such as 5MB or 40Mbit", c.String("bandwidth"))
	}
	if m.SquidSize, err = config.ParseSize(c.String("squid-size")); err != nil {
		return m, fmt.Errorf("--squid-size %q: %w", c.String("squid-size"), err)
	}
	m.LastMile, err = readLastMile(c)
	return m, err
}

func readLastMile(c *cli.Context) (mile replay.LastMile, err error) {
	if !c.IsSet("last-mile") {
		if c.IsSet("buffer") || c.IsSet("idle") || c.IsSet("hints") && c.Bool("hints") {
			err = errors.New("hints are measured over a slow link: give --last-mile RATE, such as 56kbit")
		}
		return mile, err
	}
	if c.Bool("csv") || c.Bool("html") {
		return mile, errors.New("--last-mile is reported as text or --json only")
	}
	mile.Rate, _ = config.ParseRate(c.String("last-mile"))
	if mile.Rate == 0 {
		return mile, fmt.Errorf("--last-mile %q: use a rate of at least 1kB, such as 56kbit", c.String("last-mile"))
	}
	if mile.Buffer, err = config.ParseSize(c.String("buffer")); err != nil {
		return mile, fmt.Errorf("--buffer %q: %w", c.String("buffer"), err)
	}
	mile.Idle = c.Duration("idle")
	if mile.Idle < 0 {
		err = errors.New("--idle cannot be negative")
	}
	return mile, err
}

// openLogs reads the logs, and fetches their pages if asked to.
func openLogs(c *cli.Context, s *config.Settings, bar *progress) (*replay.Replay, error) {
	cfg := replay.Config{
		Logs: logfiles.Source{Paths: c.Args().Slice(), Stdin: c.App.Reader, Logformat: c.String("logformat")},
		Site: replay.Mirror(c.String("site")), Settings: s, Progress: bar.step,
	}
	var err error
	cfg.Model, err = readModel(c)
	switch {
	case err != nil:
	case c.NArg() == 0:
		err = errors.New("name a log, such as /var/log/squid/access.log, or - for standard input")
	case c.Bool("fetch") && cfg.Site == "":
		cfg.Scratch = true
	case c.Bool("fetch"):
		err = os.MkdirAll(string(cfg.Site), 0o700)
	case cfg.Site != "":
		err = cfg.Site.Check()
	}
	if err != nil {
		return nil, err
	}
	go replayPacing().apply(c.Context)
	bar.begin(c, "reading", -1)
	r, err := replay.Open(c.Context, cfg)
	if err != nil || !c.Bool("fetch") {
		return r, err
	}
	bar.begin(c, "fetching pages", r.Requests()/1000)
	count, err := r.Fetch(c.Context)
	bar.end()
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	_, _ = fmt.Fprintf(c.App.ErrWriter, "Pages fetched into %s: %d.\n", cmp.Or(cfg.Site, "a temporary folder"), count.Kept)
	if count.Failed > 0 {
		_, _ = fmt.Fprintf(c.App.ErrWriter, "Pages not fetched: %d. The first: %v\n", count.Failed, count.FirstFailure)
	}
	return r, nil
}

func sweptSettings(c *cli.Context, s *config.Settings) (settings []replay.Setting, err error) {
	links, images, badCount := sweptCounts(c, s)
	policies, badPolicy := swept(c, "policy", s.Policy, func(s *config.Settings) string { return s.Policy })
	budgets, badBudget := swept(c, "max-traffic", fmt.Sprint(s.MaxTraffic), func(s *config.Settings) float64 { return s.MaxTraffic })
	if err := cmp.Or(badCount, badPolicy, badBudget); err != nil {
		return nil, err
	}
	for _, policy := range policies {
		for _, m := range images {
			for _, budget := range budgets {
				for _, n := range links {
					if budget == 0 || len(budgets) == 1 || n == slices.Max(links) {
						settings = append(settings, replay.Setting{Policy: policy, Links: n, Images: m, MaxTraffic: budget})
					}
				}
			}
		}
	}
	return settings, nil
}

func benchReplay(c *cli.Context, s *config.Settings) error {
	if len(slices.DeleteFunc([]string{"json", "csv", "html"}, func(name string) bool { return !c.Bool(name) })) > 1 {
		return errors.New("choose one of --json, --csv and --html")
	}
	settings, err := sweptSettings(c, s)
	if err != nil {
		return err
	}
	var bar progress
	defer bar.end()
	r, err := openLogs(c, s, &bar)
	if err != nil {
		return err
	}
	defer r.Close()
	bar.begin(c, "replaying", r.Steps(settings))
	report, err := r.Sweep(c.Context, settings)
	bar.end()
	if err != nil {
		return err
	}
	return printReport(c, report)
}

func printReport(c *cli.Context, report *bench.Report) (err error) {
	text := report.Text()
	switch {
	case c.Bool("json"):
		return printJSON(c.App.Writer, report)
	case c.Bool("csv"): // CSV has no place for the limits, so they go to standard error.
		for _, limit := range report.Limits() {
			_, _ = fmt.Fprintln(c.App.ErrWriter, limit)
		}
		text = report.CSV()
	case c.Bool("html"):
		if text, err = report.HTML(); err != nil {
			return err
		}
	}
	_, err = io.WriteString(c.App.Writer, text)
	return err
}
