package main

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"unicode"

	"github.com/dustin/go-humanize/english"
	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
)

func forgetCommand() *cli.Command {
	return remote(&cli.Command{
		Name: "forget", Usage: "remove a client or a site from the running engine's click history", ArgsUsage: "ADDRESS | DOMAIN | URL ...",
	}, forget)
}

func forget(c *cli.Context, s *config.Settings) error {
	if c.NArg() == 0 {
		return errors.New("name a client's address, or a site by its domain or one of its URLs")
	}
	var subjects []admin.Subject
	for _, arg := range c.Args().Slice() {
		if client, err := netip.ParseAddr(arg); err == nil {
			subjects = append(subjects, admin.Subject{Client: client.Unmap()})
			continue
		}
		address := arg
		if !strings.Contains(arg, "://") {
			address = "http://" + arg
		}
		u, err := weburl.Parse(address)
		// A user's name or part of an address would otherwise pass for a host.
		host, _, _ := strings.Cut(arg, "/")
		unlike := address != arg && host != "localhost" &&
			(!strings.Contains(host, ".") || strings.ContainsAny(host, "@*") || !strings.ContainsFunc(host, unicode.IsLetter))
		if err != nil || unlike {
			return fmt.Errorf("%q is not one client's address, a domain or a URL; catalyst knows no user's name", arg)
		}
		subjects = append(subjects, admin.Subject{Site: u.Site()})
	}
	for _, what := range subjects {
		records, err := engineClient(s).Forget(c.Context, what)
		if err != nil {
			return err
		}
		name := "the site " + what.Site
		if what.Site == "" {
			name = "the client " + what.Client.String()
		}
		_, _ = fmt.Fprintf(c.App.Writer, "Forgot %s: %s.\n", name, english.Plural(records, "record", ""))
	}
	return nil
}
