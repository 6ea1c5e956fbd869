package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/measure/replay"
	"github.com/catalyst/catalyst/internal/operate/config"
)

func modelCommand() *cli.Command {
	return withoutDenyLists(&cli.Command{
		Name: "model", Usage: "compute the steady state of keeping popular objects fresh, after Jiang, Wu and Shu",
		Flags: []cli.Flag{
			&cli.Float64Flag{Name: "shift", Value: -4, Usage: "scale lifetimes, whose mean is 3.8 months, by ten to this `POWER`"},
			&cli.StringFlag{Name: "refresh-by", Value: "popularity,lifetime,good-fetch,apl", Usage: "`LIST` of the criteria to compare"},
			jsonFlag(),
		},
	}, benchModel)
}

func benchModel(c *cli.Context, _ *config.Settings) error {
	if shift := c.Float64("shift"); !(shift >= -8 && shift <= 2) {
		return errors.New("use a --shift from -8 to 2")
	}
	state, err := replay.SteadyState(c.Float64("shift"), strings.Split(c.String("refresh-by"), ","))
	if err != nil {
		return fmt.Errorf("--refresh-by: %w", err)
	}
	return printResult(c, state)
}
