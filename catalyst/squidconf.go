package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/squidconf"
)

func squidconfCommand() *cli.Command {
	return withoutDenyLists(&cli.Command{
		Name: "squidconf", Usage: "print the lines to add to Squid's configuration",
		Flags: []cli.Flag{
			squidConfFlag(),
			&cli.BoolFlag{Name: "https", Usage: "also serve bumped HTTPS: over ICAP, or through a helper if Squid has content filters",
				DisableDefaultText: true},
		},
	}, printSquidconf, "http", "icp", "feed", "icap", "squid", "squid-icp", "nodes",
		"through-squid", "despite", "warm", "hints", "speculate", "harmless-cookie", "builtin-cookie-list")
}

func squidConfFlag() cli.Flag {
	return &cli.StringFlag{Name: "squid-conf", EnvVars: []string{config.Variable("squid-conf")},
		Usage: "Squid's configuration `FILE`, which is only read"}
}

func printSquidconf(c *cli.Context, s *config.Settings) error {
	options := squidOptions(s)
	options.HTTPS = c.Bool("https")
	existing, err := readSquidConf(c)
	needed := c.String("squid-conf") != "" || options.HTTPS || options.Hints || options.ThroughSquid || len(options.Speculate) > 0
	if err != nil && needed {
		return err
	} else if err != nil {
		_, _ = fmt.Fprintf(c.App.ErrWriter, "warning: no filter or other policy was checked: %v\n", err)
	}
	if options.Program, err = os.Executable(); err != nil {
		return err
	}
	lines, err := squidconf.Lines(options, existing)
	if err != nil {
		return err
	}
	if closed := closedToOthers(options.Program); closed != "" && strings.Contains(lines, options.Program) {
		_, _ = fmt.Fprintf(c.App.ErrWriter, "warning: Squid runs catalyst as its own user, who may not have access to %s. "+
			"Install catalyst in /usr/local/bin, and run squidconf from there\n", closed)
	}
	_, err = io.WriteString(c.App.Writer, lines)
	return err
}

// closedToOthers returns the part of a program's path that keeps other users from running it, or "".
func closedToOthers(path string) string {
	for ; path != filepath.Dir(path); path = filepath.Dir(path) {
		if info, err := os.Stat(path); err == nil && info.Mode()&0o001 == 0 {
			return path
		}
	}
	return ""
}

func squidOptions(s *config.Settings) squidconf.Options {
	var nodes []string
	for _, n := range s.Nodes {
		nodes = append(nodes, n.String())
	}
	return squidconf.Options{
		HTTP: s.HTTP.String(), ICP: s.ICP.String(), Feed: s.Feed.String(), ICAP: s.ICAP.String(),
		Nodes: nodes, Squid: s.Squids[0].HTTP.String(), SquidICP: s.Squids[0].ICP.String(), Warm: s.Warm, Hints: s.Hints,
		Proxied:         s.ParentProxy != nil,
		HarmlessCookies: s.HarmlessCookies, NoBuiltInCookies: !s.BuiltInCookies, Speculate: s.Speculate.Rules,
		ThroughSquid: s.ThroughSquid, Despite: s.Despite, AllowNet: s.AllowNet, DenyNet: s.DenyNet,
	}
}

// readSquidConf reads the file that was named, or else the one in a usual place.
func readSquidConf(c *cli.Context) (*squidconf.Config, error) {
	if path := c.String("squid-conf"); path != "" {
		return squidconf.Read(path)
	}
	for _, path := range []string{"/etc/squid/squid.conf", "/etc/squid3/squid.conf", "/usr/local/etc/squid/squid.conf",
		"/usr/local/squid/etc/squid.conf"} {
		if _, err := os.Stat(path); err == nil {
			return squidconf.Read(path)
		}
	}
	return nil, errors.New("squid.conf is in none of the usual places: give --squid-conf FILE")
}
