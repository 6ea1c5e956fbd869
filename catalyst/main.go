// Catalyst is a prefetching sibling cache for Squid.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func newApp() *cli.App {
	return &cli.App{
		Name: "catalyst", Usage: "prefetch the pages that Squid's users will open next", Version: version(),
		Description: "Start with `catalyst demo`, or with `catalyst serve` and `catalyst squidconf`.\n" +
			"Each setting is a flag, a variable such as CATALYST_LINKS, and a key of the TOML file given by --config.\n" +
			"Every command accepts them all, and `catalyst serve --help-all` lists them.",
		DisableSliceFlagSeparator: true,
		Commands: []*cli.Command{
			serveCommand(), squidconfCommand(), doctorCommand(), explainCommand(), statusCommand(), sitesCommand(), setCommand(),
			configCommand(), purgeCommand(), forgetCommand(), hoardCommand(),
			benchCommand(), tuneCommand(), demoCommand(), generateCommand(), helperCommand(),
		},
		ExitErrHandler: func(*cli.Context, error) {},
	}
}

// run runs a command line, and returns the exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	app := newApp()
	app.Reader, app.Writer, app.ErrWriter = stdin, stdout, stderr
	if slices.Contains(args, "--"+helpAll) {
		showEverySetting(app.Commands)
	}
	args, err := arrange(app.Commands, args)
	if err == nil {
		err = app.RunContext(ctx, append([]string{app.Name}, args...))
	}
	switch {
	case err == nil:
		return 0
	case errors.Is(err, context.Canceled):
		_, _ = fmt.Fprintln(stderr, "catalyst: interrupted")
	default:
		_, _ = fmt.Fprintln(stderr, "catalyst:", strings.TrimSpace(err.Error()))
	}
	return 1
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
