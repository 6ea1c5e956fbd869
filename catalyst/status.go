package main

import (
	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/admin"
	"github.com/catalyst/catalyst/internal/config"
)

func statusCommand() *cli.Command {
	return command(&cli.Command{
		Name: "status", Usage: "show what the running engine has done, and why not more", Flags: []cli.Flag{jsonFlag()},
	}, printStatus, "admin", "data-dir")
}

func engineClient(s *config.Settings) admin.Client {
	return admin.Client{Address: s.Admin.String(), DataDir: s.DataDir}
}

func printStatus(c *cli.Context, s *config.Settings) error {
	report, err := engineClient(s).Status(c.Context)
	if err != nil {
		return err
	}
	return printResult(c, report)
}
