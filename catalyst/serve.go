package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"github.com/urfave/cli/v2"

	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/operate/daemon"
)

func serveCommand() *cli.Command {
	return command(&cli.Command{
		Name: "serve", Usage: "run the engine",
		Flags:       []cli.Flag{&cli.BoolFlag{Name: helpAll, Usage: "show every setting", DisableDefaultText: true}},
		Description: "--help shows the settings that most admins need, and --help-all the rest too.",
	}, serve, "links", "images", "max-traffic", "dry-run", "serve-once", "deny", "deny-net", "through-squid", "parent-proxy", "max-rate",
		"store-size", "data-dir", "squid")
}

func serve(c *cli.Context, s *config.Settings) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	level := new(slog.LevelVar)
	level.Set(s.LogLevel)
	options := &slog.HandlerOptions{Level: level}
	log := slog.New(slog.NewTextHandler(c.App.ErrWriter, options))
	if s.LogFormat == "json" {
		log = slog.New(slog.NewJSONHandler(c.App.ErrWriter, options))
	}
	// Raise GOMAXPROCS, so that the thread that answers ICP never waits for a parse or a compaction to yield.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 2))
	go daemonPacing().apply(c.Context)
	d, err := daemon.Start(c.Context, daemon.Config{Settings: s, Version: c.App.Version, Log: log, Level: level})
	if errors.Is(err, context.Canceled) {
		return nil // It was told to stop during start-up.
	} else if err != nil {
		return err
	}
	report := d.Status()
	a := report.Addresses
	log.Info("serving", "version", report.Version, "http", a.HTTP, "icp", a.ICP, "feed", a.Feed, "icap", a.ICAP, "admin", a.Admin,
		"data_dir", s.DataDir, "objects", report.Store.Objects, "links", s.Links, "images", s.Images)
	_, _ = fmt.Fprintf(c.App.Writer, "catalyst is running. Next, unless you have already, join Squid to it:\n\n"+
		"  1. catalyst squidconf --squid-conf /etc/squid/squid.conf%s\n"+
		"  2. Add the firewall rule that it gives, and put its lines where it says.\n"+
		"  3. squid -k parse && squid -k reconfigure\n  4. catalyst doctor%s\n\n",
		repeatFlags(c, "config", "http", "icp", "feed", "icap", "squid", "squid-icp", "nodes",
			"through-squid", "despite", "allow-net", "deny-net", "warm", "hints", "speculate"), repeatFlags(c, "config", "admin", "data-dir"))
	_, _ = systemd.SdNotify(false, systemd.SdNotifyReady)

	watch(c.Context, d, hangups)
	_, _ = systemd.SdNotify(false, systemd.SdNotifyStopping)
	err = d.Close()
	log.Info("stopped")
	return err
}

// watch reloads on SIGHUP until ctx ends. It also feeds systemd's watchdog, for as long as the daemon can
// report.
func watch(ctx context.Context, d *daemon.Daemon, hangups <-chan os.Signal) {
	var beats <-chan time.Time
	if limit, _ := systemd.SdWatchdogEnabled(false); limit > 0 {
		beats = time.Tick(limit / 4)
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
			go d.Reload() // Reading a long list must not starve the watchdog.
		case <-beats:
			d.Status()
			_, _ = systemd.SdNotify(false, systemd.SdNotifyWatchdog)
		}
	}
}

// repeatFlags formats those of the named flags that were given, for use in another command line.
func repeatFlags(c *cli.Context, names ...string) (text string) {
	for _, name := range names {
		if list := c.StringSlice(name); len(list) > 0 {
			value := strings.Join(list, ",")
			if strings.ContainsAny(value, "?*&") {
				value = "'" + value + "'"
			}
			text += " --" + name + " " + value
		} else if name == "warm" || name == "hints" || name == "through-squid" {
			if c.Bool(name) {
				text += " --" + name
			}
		} else if c.IsSet(name) {
			text += " --" + name + " " + c.String(name)
		}
	}
	return text
}
