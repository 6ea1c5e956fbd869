package main

import (
	"errors"
	"io"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/squidconf"
)

func squidconfCommand() *cli.Command {
	return withoutDenyLists(&cli.Command{
		Name: "squidconf", Usage: "print the lines to add to Squid's configuration",
		Flags: []cli.Flag{
			squidConfFlag(),
			&cli.BoolFlag{Name: "https", Usage: "also serve bumped HTTPS, through ICAP", DisableDefaultText: true},
		},
	}, printSquidconf, "http", "icp", "feed", "icap", "squid", "squid-icp", "nodes", "warm", "hints", "speculate", "harmless-cookie", "builtin-cookie-list")
}

func squidConfFlag() cli.Flag {
	return &cli.StringFlag{Name: "squid-conf", EnvVars: []string{config.Variable("squid-conf")}, Usage: "Squid's configuration `FILE`, which is only read"}
}

func printSquidconf(c *cli.Context, s *config.Settings) error {
	options := squidOptions(s)
	options.HTTPS = c.Bool("https")
	var existing *squidconf.Config
	if c.String("squid-conf") != "" || options.HTTPS || options.Hints || len(options.Speculate) > 0 {
		var err error
		if existing, err = readSquidConf(c); err != nil {
			return err
		}
	}
	lines, err := squidconf.Lines(options, existing)
	if err == nil {
		_, err = io.WriteString(c.App.Writer, lines)
	}
	return err
}

func squidOptions(s *config.Settings) squidconf.Options {
	var nodes []string
	for _, n := range s.Nodes {
		nodes = append(nodes, n.String())
	}
	return squidconf.Options{
		HTTP: s.HTTP.String(), ICP: s.ICP.String(), Feed: s.Feed.String(), ICAP: s.ICAP.String(),
		Nodes: nodes, Squid: s.Squids[0].HTTP.String(), SquidICP: s.Squids[0].ICP.String(), Warm: s.Warm, Hints: s.Hints, Proxied: s.ParentProxy != nil,
		HarmlessCookies: s.HarmlessCookies, NoBuiltInCookies: !s.BuiltInCookies, Speculate: s.Speculate.Rules,
	}
}

// readSquidConf reads the file that was named, or else the one in a usual place.
func readSquidConf(c *cli.Context) (*squidconf.Config, error) {
	if path := c.String("squid-conf"); path != "" {
		return squidconf.Read(path)
	}
	for _, path := range []string{"/etc/squid/squid.conf", "/etc/squid3/squid.conf", "/usr/local/etc/squid/squid.conf", "/usr/local/squid/etc/squid.conf"} {
		if _, err := os.Stat(path); err == nil {
			return squidconf.Read(path)
		}
	}
	return nil, errors.New("squid.conf is in none of the usual places: give --squid-conf FILE")
}
