package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/operate/admin"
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
		Flags: []cli.Flag{
			&cli.BoolFlag{Name: "save", Usage: "also write them to the config file, so that they outlive a restart", DisableDefaultText: true},
			&cli.StringFlag{Name: "for", Usage: "change them only for the domain `SITE`, with its subdomains; KEY= takes its own value away"},
		},
		Description: "The keys are " + strings.Join(settable(), ", ") + ".\n" +
			"With --save, any other setting that needs no restart is a key too. A new list replaces the old one.\n" +
			"With --for, the keys are " + strings.Join(config.SiteKeys(), ", ") + ".",
	}, set)
}

func set(c *cli.Context, s *config.Settings) (err error) {
	var site string
	if c.IsSet("for") {
		if site, err = config.ParseSite(c.String("for")); err != nil {
			return fmt.Errorf("--for: %w", err)
		}
	}
	changes := map[string][]string{}
	for _, arg := range c.Args().Slice() {
		key, value, ok := strings.Cut(arg, "=")
		if !ok || strings.Contains(key, "@") {
			return fmt.Errorf("%q is not KEY=VALUE, such as links=5", arg)
		}
		name := strings.ReplaceAll(strings.TrimSpace(key), "_", "-")
		if site != "" {
			name = config.ForSite(name, site)
		}
		changes[name] = append(changes[name], value)
	}
	if len(changes) == 0 {
		return errors.New("say what to change, as in `catalyst set links=5 images=4`")
	}
	if err := change(c, s, changes, c.Bool("save")); err != nil {
		return err
	}
	for _, name := range settable() { // Every command accepts every flag, so one may be a mistake.
		if _, changed := changes[name]; c.IsSet(name) && !changed {
			_, _ = fmt.Fprintf(c.App.Writer, "--%s changes nothing here: to set it, write %[1]s=%v.\n", name, c.Value(name))
		}
	}
	if outdatesSquidsLines(s, changes) {
		_, _ = fmt.Fprintln(c.App.Writer, "Now replace catalyst's lines in squid.conf with the output of `catalyst squidconf`.")
	}
	return nil
}

// outdatesSquidsLines reports whether a changed setting is one that squidconf writes into Squid's lines.
func outdatesSquidsLines(s *config.Settings, changes map[string][]string) bool {
	for _, setting := range config.Table() {
		if changes[setting.Name] != nil && strings.Contains(setting.Usage, "squidconf needs it too") {
			return true
		}
	}
	if changes["allow-net"] == nil && changes["deny-net"] == nil {
		return false
	}
	// Under through-squid it is Squid that resolves names, so a range is not closed or opened until Squid has new lines.
	saved, err := s.Whole()
	return err == nil && saved.ThroughSquid
}

// change changes settings of the running engine. This process does any saving, since the packaged service may not write
// to its own config file. The engine then says whether that is the file that it reads.
func change(c *cli.Context, s *config.Settings, changes map[string][]string, save bool) error {
	engine := engineClient(s)
	if save {
		path, err := s.Save(changes)
		if err != nil {
			return err
		}
		_, _ = fmt.Fprintf(c.App.Writer, "Saved in %s.\n", path)
		if _, err := engine.Status(c.Context); errors.Is(err, syscall.ECONNREFUSED) {
			_, _ = fmt.Fprintf(c.App.Writer, "It applies from the next start, since catalyst is not running at %s.\n", s.Admin)
			return nil
		} else if err != nil {
			_, _ = fmt.Fprintf(c.App.Writer, "It applies from the next start, since no engine answered: %v\n", err)
			return nil
		}
	}
	direct, reloaded := map[string]string{}, []string(nil)
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		if how, _ := config.ChangeOf(name); save && how == config.ByReload {
			reloaded = append(reloaded, name)
		} else {
			direct[name] = changes[name][len(changes[name])-1]
		}
	}
	done, err := engine.Set(c.Context, direct)
	printChanges(c, done)
	if err != nil || len(reloaded) == 0 {
		return err
	}
	if done, err = engine.ReloadFor(c.Context, reloaded); err == nil {
		printChanges(c, done)
	}
	return err
}

func printChanges(c *cli.Context, done []admin.Changed) {
	for _, d := range done {
		name, unset := d.Name, "not set"
		if key, site := config.SplitName(name); site != "" {
			name, unset = key+" for "+site, "the general setting"
		}
		_, _ = fmt.Fprintf(c.App.Writer, "%s is now %s (was %s). %s\n", name, cmp.Or(d.Now, unset), cmp.Or(d.Was, unset), d.Lasts)
	}
}
