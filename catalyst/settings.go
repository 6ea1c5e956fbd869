package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/operate/config"
)

const defaultConfig = "/etc/catalyst/catalyst.toml"

// settingFlags returns a flag for each setting, so that every command accepts them all. Help lists only the
// settings and groups that are named in shown.
func settingFlags(shown ...string) []cli.Flag {
	flags := []cli.Flag{&cli.StringFlag{Name: "config", Usage: "read settings from the TOML `FILE`",
		DefaultText: defaultConfig + ", if it exists"}}
	for _, s := range config.Table() {
		hidden := !slices.Contains(shown, s.Name) && !slices.Contains(shown, s.Group)
		switch s.Kind {
		case config.Switch:
			flags = append(flags, &cli.BoolFlag{Name: s.Name, Category: s.Group, Usage: s.Usage, Hidden: hidden, DefaultText: s.Default})
		case config.Single:
			flags = append(flags, &cli.StringFlag{Name: s.Name, Category: s.Group, Usage: s.Usage, Hidden: hidden, DefaultText: s.Default})
		default:
			flags = append(flags, &cli.StringSliceFlag{Name: s.Name, Category: s.Group, Usage: s.Usage, Hidden: hidden, DefaultText: s.Default})
		}
	}
	return flags
}

func showEverySetting(commands []*cli.Command) {
	for _, c := range everyCommand(commands) {
		for _, flag := range c.Flags {
			switch f := flag.(type) {
			case *cli.BoolFlag:
				f.Hidden = false
			case *cli.StringFlag:
				f.Hidden = false
			case *cli.StringSliceFlag:
				f.Hidden = false
			}
		}
	}
}

type action func(*cli.Context, *config.Settings) error

// command gives c the setting flags, and an action that loads the settings and calls act. A flag of c's own
// hides the setting of that name.
func command(c *cli.Command, act action, shown ...string) *cli.Command {
	return loading(c, config.Load, act, shown)
}

// withoutDenyLists is like command, for a command that judges none of the campus's links.
func withoutDenyLists(c *cli.Command, act action, shown ...string) *cli.Command {
	return loading(c, func(src config.Sources) (*config.Settings, error) {
		src.SkipDenyLists = true
		return config.Load(src)
	}, act, shown)
}

// remote is like command, for a command that only talks to the running daemon. It ignores the rest of the
// config file, since it must work while an error there keeps the old settings in force.
func remote(c *cli.Command, act action) *cli.Command {
	needed := []string{"admin", "data-dir"}
	return loading(c, func(src config.Sources) (*config.Settings, error) {
		if _, err := config.Load(config.Sources{Flags: src.Flags, SkipDenyLists: true}); err != nil {
			return nil, err
		}
		return src.Only(needed...)
	}, act, needed)
}

func loading(c *cli.Command, load func(config.Sources) (*config.Settings, error), act action, shown []string) *cli.Command {
	var own []string
	for _, flag := range c.Flags {
		own = append(own, flag.Names()...)
	}
	c.Flags = append(c.Flags, slices.DeleteFunc(settingFlags(shown...),
		func(f cli.Flag) bool { return slices.Contains(own, f.Names()[0]) })...)
	c.HideHelpCommand = true
	c.OnUsageError = func(_ *cli.Context, err error, _ bool) error { return err }
	c.Action = func(ctx *cli.Context) error {
		if c.ArgsUsage == "" && ctx.NArg() > 0 {
			return fmt.Errorf("%s takes no argument, but got %q; see `%s --help`", c.Name, ctx.Args().First(), c.HelpName)
		}
		src := config.Sources{Flags: map[string][]string{}, Getenv: os.Getenv, File: ctx.String("config"), DefaultFile: defaultConfig}
		for _, s := range config.Table() {
			switch {
			case !ctx.IsSet(s.Name) || slices.Contains(own, s.Name):
			case s.Kind == config.Switch:
				src.Flags[s.Name] = []string{strconv.FormatBool(ctx.Bool(s.Name))}
			case s.Kind == config.Single:
				src.Flags[s.Name] = []string{ctx.String(s.Name)}
			default:
				src.Flags[s.Name] = ctx.StringSlice(s.Name)
			}
		}
		settings, err := load(src)
		if err != nil {
			return err
		}
		for _, warning := range settings.Warnings(os.Environ()) {
			_, _ = fmt.Fprintln(ctx.App.ErrWriter, "warning:", warning)
		}
		return act(ctx, settings)
	}
	return c
}

func jsonFlag() cli.Flag {
	return &cli.BoolFlag{Name: "json", Usage: "print JSON", DisableDefaultText: true}
}

// printResult prints JSON if asked to, and else text.
func printResult(c *cli.Context, result interface{ Text() string }) error {
	if c.Bool("json") {
		return printJSON(c.App.Writer, result)
	}
	_, err := io.WriteString(c.App.Writer, result.Text())
	return err
}

func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
