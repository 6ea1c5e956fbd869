package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/serve/storeid"
)

// helperCommand reads no settings, since it runs as Squid's user and must start whatever state they are in.
func helperCommand() *cli.Command {
	return &cli.Command{
		Name: "helper", Usage: "relay Squid's questions to the engine; Squid runs this, by the lines of squidconf --https",
		ArgsUsage: "ICAP-ADDRESS PATIENCE", HideHelpCommand: true, Action: relayQuestions,
	}
}

func relayQuestions(c *cli.Context) error {
	if c.NArg() != 2 {
		return errors.New("helper takes the address of --icap and a time to wait, such as 127.0.0.1:3153 100ms")
	}
	address, err := config.ParseAddress(c.Args().Get(0))
	if err != nil {
		return fmt.Errorf("helper: %q: %w", c.Args().Get(0), err)
	}
	patience, err := time.ParseDuration(c.Args().Get(1))
	if err != nil || patience <= 0 {
		return fmt.Errorf("helper: %q is not a time to wait, such as 100ms", c.Args().Get(1))
	}
	return storeid.Helper{Address: address.String(), Patience: patience}.Run(c.Context, c.App.Reader, c.App.Writer)
}
