package main

import (
	"errors"
	"fmt"
	"text/tabwriter"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/operate/config"
)

func configCommand() *cli.Command {
	return command(&cli.Command{
		Name: "config", Usage: "check the settings, and print each with where it came from; exit 1 on an error",
	}, printConfig)
}

func printConfig(c *cli.Context, s *config.Settings) error {
	running := map[string]string{}
	if details, err := engineClient(s).Details(c.Context); err == nil { // A config can be checked with no engine running.
		for _, control := range details.Controls {
			running[control.Name] = control.Value
		}
	}
	w := tabwriter.NewWriter(c.App.Writer, 0, 0, 2, ' ', 0)
	for _, o := range s.Origins() {
		if value, known := running[o.Name]; known && value != o.Value {
			o.From += ", but the running engine has " + value
		}
		_, _ = fmt.Fprintf(w, "%s\t# %s\n", o.Line, o.From)
	}
	if err := w.Flush(); err != nil {
		return err
	}
	// This user may be able to read what the service's cannot. If a file has changed since, that may be the cure.
	if report, err := engineClient(s).Status(c.Context); err == nil && !report.ReloadFailed.IsZero() {
		if !s.FilesChangedSince(report.ReloadFailed) {
			return errors.New("these settings are sound as you read them, but the running engine could not take them. " + report.Reload)
		}
		_, _ = fmt.Fprintln(c.App.ErrWriter, "warning: reload again, since the files have changed.", report.Reload)
	}
	return nil
}
