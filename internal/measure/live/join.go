package live

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/operate/daemon"
	"github.com/catalyst/catalyst/squidconf"
)

// Joining describes a catalyst to run in this process, beside a private Squid. It may fetch from loopback.
type Joining struct {
	Flags    map[string][]string // Flags are the settings other than the addresses.
	Resolver *net.Resolver       // Nil means the system's resolver.
	HTTPS    bool                // HTTPS is squidconf's --https.
	NoPeer   bool                // NoPeer leaves out cache_peer, so only Squid's own cache is used.
	// Program is the catalyst program, for a Squid with content filters to run as its helper. It is empty for any other.
	Program string
}

// Start runs catalyst, and then Squid on conf and the generated lines. It returns once the feed is connected.
func (j Joining) Start(ctx context.Context, squid *sandbox.Squid, conf string) (*daemon.Daemon, error) {
	const anyPort = "127.0.0.1:0"
	flags := map[string][]string{
		"http": {anyPort}, "icp": {anyPort}, "feed": {anyPort}, "icap": {anyPort}, "admin": {anyPort},
		"squid": {squid.HTTP}, "squid-icp": {squid.ICP}, "data-dir": {filepath.Join(squid.Dir, "catalyst")}, "allow-net": {"127.0.0.1", "::1"},
	}
	maps.Copy(flags, j.Flags)
	settings, err := config.Load(config.Sources{Flags: flags})
	if err != nil {
		return nil, err
	}
	d, err := daemon.Start(ctx, daemon.Config{Settings: settings, Version: "live", Log: slog.New(slog.DiscardHandler), Resolver: j.Resolver})
	if err != nil {
		return nil, err
	}
	if j.Program != "" {
		conf = sandbox.Helped(conf)
	}
	lines, err := j.lines(d, settings, squid, conf)
	if err == nil {
		err = squid.Start(ctx, ahead(conf, lines))
	}
	if err == nil {
		if err = until(ctx, "Squid to connect", func() bool { return d.Status().Feed.Connected > 0 }); err != nil {
			err = fmt.Errorf("%w:\n%s", err, squid.Diary())
		}
	}
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (j Joining) lines(d *daemon.Daemon, s *config.Settings, squid *sandbox.Squid, conf string) (string, error) {
	path, err := squid.Write("squid.conf", conf)
	if err != nil {
		return "", err
	}
	existing, err := squidconf.Read(path)
	if err != nil {
		return "", err
	}
	a := d.Status().Addresses
	o := squidconf.Options{
		HTTP: a.HTTP, ICP: a.ICP, Feed: a.Feed, ICAP: a.ICAP, Squid: a.Squid, SquidICP: a.SquidICP, HTTPS: j.HTTPS,
		Speculate:    j.Flags["speculate"],
		ThroughSquid: s.ThroughSquid, AllowNet: s.AllowNet, Despite: []string{"hosts_file"}, // Resolver stands in for that file.
	}
	if j.Program != "" { // Squid's user may not be able to reach the program where it is.
		program, err := os.ReadFile(j.Program)
		if err == nil {
			o.Program, err = squid.Write("catalyst-helper", string(program))
		}
		if err != nil {
			return "", err
		}
	}
	lines, err := squidconf.Lines(o, existing)
	if j.NoPeer {
		lines = regexp.MustCompile(`(?m)^cache_peer.*$`).ReplaceAllString(lines, "")
	}
	return lines, err
}

// ahead puts the lines before the first rule that lets anyone in, or else at the end.
func ahead(conf, lines string) string {
	before, after, found := strings.Cut(conf, "http_access allow ")
	if !found {
		return conf + lines
	}
	return before + lines + "http_access allow " + after
}
