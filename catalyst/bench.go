package main

import (
	"cmp"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/catalyst/catalyst/internal/operate/config"
)

func benchCommand() *cli.Command {
	return &cli.Command{
		Name: "bench", Usage: "measure hit rate against the number of links, and speed", HideHelpCommand: true,
		Subcommands: []*cli.Command{replayCommand(), liveCommand(), modelCommand(), speedCommand()},
	}
}

func sweepFlags(links string) []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "links", Value: links, Usage: "`LIST` of the numbers of links to try"},
		&cli.StringFlag{Name: "images", Usage: "`LIST` of the numbers of images to try", DefaultText: "the setting, 10"},
		jsonFlag(),
	}
}

// swept parses a flag that lists values to try. Each is checked as the setting of the same name.
func swept[T comparable](c *cli.Context, name, otherwise string, field func(*config.Settings) T) (values []T, err error) {
	for text := range strings.SplitSeq(cmp.Or(c.String(name), otherwise), ",") {
		s, err := config.Load(config.Sources{Flags: map[string][]string{name: {text}}})
		if err != nil {
			return nil, err
		}
		if !slices.Contains(values, field(s)) {
			values = append(values, field(s))
		}
	}
	return values, nil
}

func sweptCounts(c *cli.Context, s *config.Settings) (links, images []int, err error) {
	if links, err = swept(c, "links", "", func(s *config.Settings) int { return s.Links }); err == nil {
		images, err = swept(c, "images", strconv.Itoa(s.Images), func(s *config.Settings) int { return s.Images })
	}
	return links, images, err
}

// progress is a bar on standard error, if that is a terminal.
type progress struct{ bar *progressbar.ProgressBar }

// begin starts a stage. A negative number of steps means that the number is unknown.
func (p *progress) begin(c *cli.Context, stage string, steps int64) {
	p.end()
	if f, ok := c.App.ErrWriter.(*os.File); ok && term.IsTerminal(int(f.Fd())) && steps != 0 {
		p.bar = progressbar.NewOptions64(steps, progressbar.OptionSetWriter(f), progressbar.OptionSetDescription(stage),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish(), progressbar.OptionSetRenderBlankState(true))
	}
}

func (p *progress) step() {
	if p.bar != nil {
		_ = p.bar.Add(1)
	}
}

func (p *progress) end() {
	if p.bar != nil {
		_ = p.bar.Finish()
		p.bar = nil
	}
}
