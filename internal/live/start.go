package live

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"regexp"
	"strconv"
	"time"

	"github.com/catalyst/catalyst/internal/config"
	"github.com/catalyst/catalyst/internal/daemon"
	"github.com/catalyst/catalyst/internal/localca"
	"github.com/catalyst/catalyst/internal/squidproc"
	"github.com/catalyst/catalyst/squidconf"
)

// socketLog names both connections of each request.
const socketLog = "sockets.log"

// start runs Squid, and catalyst if the set-up has it. Stop ends catalyst.
func (t Trial) start(ctx context.Context, squid *squidproc.Squid, ca *localca.CA) (stop func() error, err error) {
	caFile, err := squid.Write("ca.pem", ca.PEM)
	if err != nil {
		return nil, err
	}
	conf := "http_port " + squid.HTTP + "\n"
	if t.HTTPS {
		conf = squid.Bumping(caFile) + "ssl_bump peek step1\nssl_bump bump all\n"
	}
	conf += squid.Private() + fmt.Sprintf(`logformat sockets %%>a:%%>p %%<la:%%<lp:%%<p
access_log stdio:%s sockets
acl readers src 127.0.0.0/8
http_access allow readers
`, filepath.Join(squid.Dir, socketLog))
	if t.Setup == NoCache {
		conf += "cache deny all\n"
	}
	if t.Setup == NoCache || t.Setup == Alone {
		return func() error { return nil }, squid.Start(ctx, conf)
	}

	d, err := t.startDaemon(ctx, squid, caFile)
	if err != nil {
		return nil, err
	}
	lines, err := t.lines(d, squid, conf)
	if err == nil {
		err = squid.Start(ctx, conf+lines)
	}
	for giveUp := time.Now().Add(10 * time.Second); err == nil && d.Status().Feed.Connected == 0; time.Sleep(10 * time.Millisecond) {
		if err = ctx.Err(); time.Now().After(giveUp) {
			err = errors.New("squid did not connect to catalyst:\n" + squid.Diary())
		}
	}
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d.Close, nil
}

func (t Trial) startDaemon(ctx context.Context, squid *squidproc.Squid, caFile string) (*daemon.Daemon, error) {
	const anyPort = "127.0.0.1:0"
	flags := map[string][]string{
		"http": {anyPort}, "icp": {anyPort}, "feed": {anyPort}, "icap": {anyPort}, "admin": {anyPort},
		"squid": {squid.HTTP}, "squid-icp": {squid.ICP}, "data-dir": {filepath.Join(squid.Dir, "catalyst")},
		"policy": {t.Policy}, "links": {strconv.Itoa(t.Links)}, "images": {strconv.Itoa(t.Images)}, "allow-net": {"127.0.0.1", "::1"}, "ca-file": {caFile},
		// One host stands in for the whole web, and the readers are far quicker than people.
		"host-rate": {"0"}, "host-conns": {"64"}, "max-rate": {"0"},
	}
	if t.Setup == Through && t.HTTPS {
		flags["warm"] = []string{"true"}
	} else if t.Setup == Through {
		flags["parent-proxy"] = []string{squid.HTTP}
	}
	settings, err := config.Load(config.Sources{Flags: flags})
	if err != nil {
		return nil, err
	}
	return daemon.Start(ctx, daemon.Config{Settings: settings, Version: "live", Log: slog.New(slog.DiscardHandler)})
}

func (t Trial) lines(d *daemon.Daemon, squid *squidproc.Squid, conf string) (string, error) {
	path, err := squid.Write("squid.conf", conf)
	if err != nil {
		return "", err
	}
	existing, err := squidconf.Read(path)
	if err != nil {
		return "", err
	}
	a := d.Status().Addresses
	lines, err := squidconf.Lines(squidconf.Options{
		HTTP: a.HTTP, ICP: a.ICP, Feed: a.Feed, ICAP: a.ICAP, Squid: a.Squid, SquidICP: a.SquidICP, HTTPS: t.Setup == ICAP,
	}, existing)
	if t.Setup == Through { // Squid's own cache is the only one
		lines = regexp.MustCompile(`(?m)^cache_peer.*$`).ReplaceAllString(lines, "")
	}
	return lines, err
}
