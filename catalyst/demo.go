package main

import (
	"fmt"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/measure/live"
	"github.com/catalyst/catalyst/internal/operate/config"
)

func demoCommand() *cli.Command {
	return withoutDenyLists(&cli.Command{
		Name: "demo", Usage: "browse a built-in site through a private Squid, without and with prefetching",
	}, demo, "links", "images", "policy")
}

func demo(c *cli.Context, s *config.Settings) error {
	w := live.Workload{Readers: 3, Clicks: 7, Reading: 700 * time.Millisecond, Delay: 100 * time.Millisecond}
	_, _ = fmt.Fprintf(c.App.Writer, "%d readers each open %d pages of a built-in site that is %s away, through a private Squid.\n"+
		"They do it twice, the second time with catalyst taking %d links and %d images. All traffic stays on loopback.\n\n",
		w.Readers, w.Clicks+1, w.Delay, s.Links, s.Images)
	without, err := live.Trial{Workload: w, Setup: live.Alone}.Run(c.Context)
	if err != nil {
		return err
	}
	with, err := live.Trial{Workload: w, Setup: live.Sibling, Policy: s.Policy, Links: s.Links, Images: s.Images}.Run(c.Context)
	if err != nil {
		return err
	}
	table := tabwriter.NewWriter(c.App.Writer, 0, 0, 3, ' ', 0)
	_, _ = fmt.Fprintln(table, "\twithout prefetching\twith catalyst")
	row := func(label string, cell func(live.Result) string) {
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\n", label, cell(without), cell(with))
	}
	row("Hit rate", func(r live.Result) string { return fmt.Sprintf("%.0f%%", 100*r.HitRate()) })
	row("SIBLING_HIT in Squid's log", func(r live.Result) string { return fmt.Sprintf("%d of %d", r.CatalystHits, r.Requests) })
	row("Wait per page", func(r live.Result) string { return fmt.Sprintf("%d ms", r.Wait.Milliseconds()) })
	row("Traffic from the site", func(r live.Result) string {
		return fmt.Sprintf("%s (%.1fx)", humanize.Bytes(uint64(r.OriginBytes)), float64(r.OriginBytes)/float64(without.OriginBytes))
	})
	return table.Flush()
}
