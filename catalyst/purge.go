package main

import (
	"errors"
	"fmt"

	"github.com/dustin/go-humanize/english"
	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
)

func purgeCommand() *cli.Command {
	return remote(&cli.Command{
		Name: "purge", Usage: "remove stored responses from the running engine", ArgsUsage: "URL | DOMAIN ... | --all",
		Flags: []cli.Flag{&cli.BoolFlag{Name: "all", Usage: "remove every stored response", DisableDefaultText: true}},
	}, purge)
}

func purge(c *cli.Context, s *config.Settings) error {
	targets := c.Args().Slice()
	if c.Bool("all") == (len(targets) > 0) {
		return errors.New("name URLs or domains, or give --all and neither")
	}
	for _, target := range targets {
		if _, err := admin.ParseTarget(target); err != nil {
			return err
		}
	}
	if c.Bool("all") {
		targets = []string{admin.Everything}
	}
	for _, target := range targets {
		done, err := engineClient(s).Purge(c.Context, target)
		if err != nil {
			return err
		}
		_, _ = fmt.Fprintf(c.App.Writer, "Purged %s: %s.\n", done.What, english.Plural(done.Objects, "object", ""))
		if done.Unerased != "" {
			_, _ = fmt.Fprintf(c.App.ErrWriter, "warning: that is no longer served, but not yet erased from the disk (%s): purge it again later\n",
				done.Unerased)
		}
	}
	return nil
}
