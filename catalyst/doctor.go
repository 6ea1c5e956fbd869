package main

import (
	"fmt"

	"github.com/dustin/go-humanize/english"
	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/operate/diagnose"
)

func doctorCommand() *cli.Command {
	return withoutDenyLists(&cli.Command{
		Name: "doctor", Usage: "check Squid's configuration and the running pair; exit 1 on a fault",
		Flags: []cli.Flag{squidConfFlag()},
	}, examine, "admin", "data-dir", "squid", "despite")
}

func examine(c *cli.Context, s *config.Settings) error {
	conf, err := readSquidConf(c)
	if err != nil {
		return err
	}
	exam := diagnose.Doctor{Conf: conf, Options: squidOptions(s), Engine: engineClient(s), Out: c.App.Writer}
	faults, err := exam.Run(c.Context)
	if err == nil && faults > 0 {
		err = fmt.Errorf("doctor found %s", english.Plural(faults, "fault", ""))
	}
	return err
}
