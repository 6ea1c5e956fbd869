package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/operate/config"
)

func settable() (names []string) {
	for _, s := range config.Table() {
		if s.Change == config.BySet {
			names = append(names, s.Name)
		}
	}
	return names
}

func setCommand() *cli.Command {
	return remote(&cli.Command{
		Name: "set", Usage: "change settings of the running engine at once", ArgsUsage: "KEY=VALUE ...",
		Flags: []cli.Flag{&cli.BoolFlag{Name: "save", Usage: "also write them to the config file, so that they outlive a restart",
			DisableDefaultText: true}},
		Description: "The keys are " + strings.Join(settable(), ", ") + ". For the rest, edit the config file and send serve a SIGHUP.",
	}, set)
}

func set(c *cli.Context, s *config.Settings) error {
	changes := map[string]string{}
	for _, arg := range c.Args().Slice() {
		key, value, ok := strings.Cut(arg, "=")
		if !ok {
			return fmt.Errorf("%q is not KEY=VALUE, such as links=5", arg)
		}
		changes[strings.ReplaceAll(strings.TrimSpace(key), "_", "-")] = value
	}
	if len(changes) == 0 {
		return errors.New("say what to change, as in `catalyst set links=5 images=4`")
	}
	err := change(c, s, changes, c.Bool("save"))
	for _, name := range settable() { // Every command accepts every flag, so one may be a mistake.
		if _, changed := changes[name]; c.IsSet(name) && !changed && err == nil {
			_, _ = fmt.Fprintf(c.App.Writer, "--%s changes nothing here: to set it, write %[1]s=%v.\n", name, c.Value(name))
		}
	}
	return err
}

// change changes settings of the running engine. This process does any saving, since the packaged service may not write
// to its own config file. The engine then says whether that is the file that it reads.
func change(c *cli.Context, s *config.Settings, changes map[string]string, save bool) error {
	if save {
		path, err := s.Save(changes)
		if err != nil {
			return err
		}
		_, _ = fmt.Fprintf(c.App.Writer, "Saved in %s.\n", path)
		if _, err := engineClient(s).Status(c.Context); err != nil {
			_, _ = fmt.Fprintf(c.App.Writer, "It applies from the next start, since no engine answered: %v\n", err)
			return nil
		}
	}
	done, err := engineClient(s).Set(c.Context, changes)
	for _, d := range done {
		_, _ = fmt.Fprintf(c.App.Writer, "%s is now %s (was %s). %s\n", d.Name, d.Now, d.Was, d.Lasts)
	}
	return err
}
