package main

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
)

func sitesCommand() *cli.Command {
	return remote(&cli.Command{
		Name: "sites", Usage: "show what each site gains and costs, and which setting would help it", ArgsUsage: "[SITE]",
		Flags: []cli.Flag{jsonFlag(), &cli.BoolFlag{Name: "csv", Usage: "print CSV", DisableDefaultText: true}},
	}, printSites)
}

func printSites(c *cli.Context, s *config.Settings) error {
	switch {
	case c.NArg() > 1:
		return errors.New("name one site, or none for the table of all")
	case c.Bool("json") && c.Bool("csv"):
		return errors.New("choose one of --json and --csv")
	}
	report, err := engineClient(s).Sites(c.Context)
	if err != nil {
		return err
	}
	text := report.Text
	if c.NArg() == 1 {
		host, err := config.ParseSite(c.Args().First())
		if err != nil {
			return err
		}
		name := weburl.URL("http://" + host + "/").Site()
		if report.Sites = slices.DeleteFunc(report.Sites, func(site admin.Site) bool { return site.Site.Site != name }); len(report.Sites) == 0 {
			return fmt.Errorf("no page of %s has been seen since the start; `catalyst sites` lists the sites that have", name)
		}
		text = report.Explain
	}
	if c.Bool("json") {
		return printJSON(c.App.Writer, report)
	} else if c.Bool("csv") {
		text = report.CSV
	}
	_, err = io.WriteString(c.App.Writer, text())
	return err
}
