package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
)

func statusCommand() *cli.Command {
	return remote(&cli.Command{
		Name: "status", Usage: "show whether the running engine works, what it gains, and why not more",
		Flags: []cli.Flag{
			jsonFlag(),
			&cli.BoolFlag{Name: "page", Usage: "print the address of the status page, with the token", DisableDefaultText: true},
			&cli.BoolFlag{Name: "check", Usage: "for monitoring: print nothing if it works, and else say why and exit 1", DisableDefaultText: true},
		},
	}, printStatus)
}

func engineClient(s *config.Settings) admin.Client {
	return admin.Client{Address: s.Admin.String(), DataDir: s.DataDir}
}

func printStatus(c *cli.Context, s *config.Settings) error {
	report, err := engineClient(s).Status(c.Context)
	if err != nil {
		return err
	}
	trouble := report.Trouble()
	if !report.ReloadFailed.IsZero() {
		trouble = strings.TrimSpace(report.Reload + "\n" + trouble)
	}
	if c.Bool("check") && trouble != "" {
		return errors.New(trouble)
	} else if c.Bool("check") {
		return nil
	}
	if !c.Bool("page") {
		return printResult(c, report)
	}
	address, err := engineClient(s).PageAddress()
	if err == nil {
		_, err = fmt.Fprintln(c.App.Writer, address)
	}
	return err
}
