// Package daemon joins the parts of a running catalyst.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/icp"
	"github.com/catalyst/catalyst/internal/admin"
	"github.com/catalyst/catalyst/internal/answer"
	"github.com/catalyst/catalyst/internal/config"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/feed"
	"github.com/catalyst/catalyst/internal/icap"
	"github.com/catalyst/catalyst/internal/intake"
	"github.com/catalyst/catalyst/internal/peers"
	"github.com/catalyst/catalyst/internal/predict"
	"github.com/catalyst/catalyst/internal/prefetch"
	"github.com/catalyst/catalyst/internal/sibling"
	"github.com/catalyst/catalyst/internal/squidcache"
	"github.com/catalyst/catalyst/internal/status"
	"github.com/catalyst/catalyst/internal/store"
	"github.com/catalyst/catalyst/internal/trust"
)

// Config is what a daemon is started with.
type Config struct {
	Settings *config.Settings
	Version  string
	Log      *slog.Logger
	Disk     vfs.FS        // nil for the real one
	Resolver *net.Resolver // nil for the system's
}

// Daemon is a running catalyst.
type Daemon struct {
	cfg      Config
	settings *config.Settings
	started  time.Time
	ports    ports

	store   *store.Store
	trust   *trust.Table
	squid   *squidcache.Client
	runner  prefetch.Runner
	desk    *answer.Desk
	icp     icp.Server
	icap    icap.Server
	feed    feed.Server
	saver   *feed.Saver // nil without --save-feed
	history history
	news    *news
	traffic status.Traffic // under the runner's lock

	strangers atomic.Uint64
	serving   sync.WaitGroup
	closers   []func() error
}

// Start opens the store and the ports, and serves until Close.
func Start(ctx context.Context, cfg Config) (*Daemon, error) {
	d := &Daemon{cfg: cfg, settings: cfg.Settings, started: time.Now(), trust: trust.New(), news: newNews()}
	token, err := d.open(ctx)
	if err == nil {
		err = d.listen(ctx)
	}
	if err != nil {
		_ = d.Close()
		return nil, err
	}
	d.serve(token)
	return d, nil
}

func (d *Daemon) open(ctx context.Context) (token string, err error) {
	s := d.settings
	disk := d.cfg.Disk
	if disk == nil {
		disk = vfs.Default
	}
	if d.store, err = store.Open(store.Config{Dir: filepath.Join(s.DataDir, "store"), Size: s.StoreSize, Log: d.cfg.Log, FS: disk}); err != nil {
		return "", err
	}
	d.closers = append(d.closers, d.store.Close)
	if d.squid, err = squidcache.Dial(ctx, s.Squid.String(), s.SquidICP.String()); err != nil {
		return "", fmt.Errorf("%w: check --squid-icp", err)
	}
	d.closers = append(d.closers, d.squid.Close)
	if s.SaveFeed != "" {
		if d.saver, err = feed.NewSaver(s.SaveFeed, d.cfg.Log); err != nil {
			return "", fmt.Errorf("%w: give another --save-feed", err)
		}
		d.closers = append(d.closers, d.saver.Close)
	}
	maker, err := s.Maker()
	if err != nil {
		return "", err
	}
	learning := s.Learning(s.Policy, maker.Rules)
	if err := d.loadHistory(learning); err != nil {
		return "", err
	}
	fetching := s.Fetcher()
	fetching.Resolver = d.cfg.Resolver
	pool, err := fetcher.New(fetching)
	if err != nil {
		return "", err
	}
	var history *predict.History
	if learning.Parts != 0 {
		history = d.history.History
	}
	viaSquid := s.ParentProxy != nil && s.ParentProxy.Host == s.Squid.String()
	d.runner = prefetch.Start(prefetch.Config{
		Engine: engine.Config{Links: s.Links, Images: s.Images, WarmHTTPS: s.Warm, WarmHTTP: viaSquid, Rules: maker.Rules, History: history, Planner: s.Planner()},
		Judge:  intake.Judge{Outline: prefetch.Outliner(maker), Once: s.ServeOnce},
		Store:  d.store, Squid: d.squid, Pool: pool, ServesHTTPS: d.icap.InUse, Log: d.cfg.Log,
	})
	d.closers = append(d.closers, func() error {
		pool.Close()
		d.runner.Close()
		return d.saveHistory()
	})
	return admin.EnsureSecret(s.DataDir, admin.TokenFile)
}

func (d *Daemon) serve(token string) {
	allowed := peers.List(d.settings.AllowPeer)
	guarded := func(l net.Listener) net.Listener {
		return peers.Listener{Listener: l, Peers: allowed, Strangers: &d.strangers}
	}
	d.desk = answer.New(d.store, d.trust, d.news.used)
	d.icp.Allow, d.icp.Has = allowed.Allows, d.query
	d.icap.Has, d.icap.Answer = d.store.Has, d.desk.Answer
	d.feed.Record, d.feed.Lost = d.observe, func() { d.trust.Doubt(time.Now()) }
	adminServer := &http.Server{Handler: admin.Handler(d, token), ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute}
	d.closers = append(d.closers, adminServer.Close)

	d.serving.Go(func() { sibling.Serve(guarded(d.ports.http), d.desk.Answer) })
	d.serving.Go(func() { d.icap.Serve(guarded(d.ports.icap)) })
	d.serving.Go(func() { d.feed.Serve(guarded(d.ports.feed)) })
	d.serving.Go(func() { _ = adminServer.Serve(d.ports.admin) })
	d.serving.Go(d.relayNews)
	d.serving.Go(d.keepHistory)
	d.serving.Go(func() {
		if err := d.icp.Serve(d.ports.icp); err != nil {
			d.cfg.Log.Error("the ICP port has failed", "error", err)
		}
	})
}

// Failed delivers the error after which the daemon cannot go on.
func (d *Daemon) Failed() <-chan error { return d.store.Failed() }

// Close stops promising hits, lets those in transfer finish, and closes the store.
func (d *Daemon) Close() (err error) {
	d.ports.close()
	close(d.news.stop)
	d.serving.Wait()
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer())
	}
	return err
}
