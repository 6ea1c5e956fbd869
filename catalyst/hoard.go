package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize/english"
	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/base/textfile"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
)

func hoardCommand() *cli.Command {
	edit := func(name, usage string) *cli.Command {
		from := &cli.StringFlag{Name: "from", Usage: "`FILE` with a URL on each line"}
		return remote(&cli.Command{Name: name, Usage: usage, ArgsUsage: "URL ...", Flags: []cli.Flag{from}}, editHoard)
	}
	return &cli.Command{
		Name: "hoard", Usage: "manage the pages that the running engine keeps for when the uplink is down", HideHelpCommand: true,
		Subcommands: []*cli.Command{
			edit("add", "keep pages with their resources, and fetch them as soon as the link is idle"),
			edit("remove", "stop keeping pages"),
			remote(&cli.Command{Name: "list", Usage: "show the pages, and what is kept of each", Flags: []cli.Flag{jsonFlag()}}, listHoard),
		},
	}
}

// namedPages returns the URLs of the arguments and of --from.
func namedPages(c *cli.Context) (urls []weburl.URL, err error) {
	for _, arg := range c.Args().Slice() {
		u, err := weburl.Parse(arg)
		if err != nil {
			return nil, err
		}
		urls = append(urls, u)
	}
	var text string
	if c.IsSet("from") {
		if text, err = textfile.Read(c.String("from")); err != nil {
			return nil, err
		}
	}
	for i, line := range strings.Split(text, "\n") {
		words := strings.Fields(line)
		if len(words) == 0 || words[0][0] == '#' {
			continue
		}
		u, err := weburl.Parse(words[0])
		if err == nil && len(words) > 1 && words[1][0] != '#' {
			err = fmt.Errorf("%q follows the URL: start a comment with #, and write a space in a URL as %%20", words[1])
		}
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", c.String("from"), i+1, err)
		}
		urls = append(urls, u)
	}
	if len(urls) == 0 {
		return nil, errors.New("name the URL of a page, or give --from a file with some")
	}
	return slices.Compact(slices.Sorted(slices.Values(urls))), nil
}

func editHoard(c *cli.Context, s *config.Settings) error {
	urls, err := namedPages(c)
	if err != nil {
		return err
	}
	change, done := admin.HoardChange{Remove: urls}, "Removed %s.\n"
	if c.Command.Name == "add" {
		change, done = admin.HoardChange{Add: urls}, "Added %s. `catalyst hoard list` shows what is kept.\n"
	}
	state, err := engineClient(s).Hoard(c.Context, change)
	if err == nil {
		_, err = io.WriteString(c.App.Writer, fmt.Sprintf(done, english.Plural(len(urls), "page", ""))+offlineNote(state))
	}
	return err
}

func offlineNote(state admin.Hoard) string {
	if state.Offline || len(state.Pages) == 0 {
		return ""
	}
	return "serve lacks --offline, so these are served only while they are fresh.\n"
}

func listHoard(c *cli.Context, s *config.Settings) error {
	state, err := engineClient(s).Hoard(c.Context, admin.HoardChange{})
	switch {
	case err != nil:
		return err
	case c.Bool("json"):
		return printJSON(c.App.Writer, state)
	case len(state.Pages) == 0:
		_, err = io.WriteString(c.App.Writer, "The hoard is empty. Use `catalyst hoard add URL`, or set hoard-pages.\n")
		return err
	}
	table := tabwriter.NewWriter(c.App.Writer, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "Why\tRefreshed\tObjects\tTrouble\tPage")
	for _, p := range state.Pages {
		why, refreshed := "popular", "not yet"
		if p.Listed {
			why = "listed"
		}
		if !p.Walked.IsZero() {
			refreshed = p.Walked.Format("2006-01-02 15:04")
		}
		_, _ = fmt.Fprintf(table, "%s\t%s\t%d\t%s\t%s\n", why, refreshed, p.Objects, cmp.Or(p.Failure, "-"), p.URL)
	}
	_, _ = io.WriteString(table, offlineNote(state))
	return table.Flush()
}
