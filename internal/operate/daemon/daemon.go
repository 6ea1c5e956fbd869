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
	"golang.org/x/net/netutil"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/icp"
	"github.com/catalyst/catalyst/internal/answer"
	"github.com/catalyst/catalyst/internal/base/wire"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/gain"
	"github.com/catalyst/catalyst/internal/keep/store"
	"github.com/catalyst/catalyst/internal/longterm"
	"github.com/catalyst/catalyst/internal/observe/feed"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"

	"github.com/catalyst/catalyst/internal/serve/lookup"
	"github.com/catalyst/catalyst/internal/serve/ports"
)

// Config is what a daemon is started with.
type Config struct {
	Settings *config.Settings
	Version  string
	Log      *slog.Logger
	Level    *slog.LevelVar // of Log; may be nil
	Disk     vfs.FS         // nil for the real one
	Resolver *net.Resolver  // nil for the system's
}

// Daemon is a running catalyst.
type Daemon struct {
	cfg        Config
	settings   atomic.Pointer[config.Settings]
	changing   sync.Mutex // one change of the settings at a time
	reloadNote atomic.Pointer[string]
	started    time.Time
	sockets    sockets

	store   *store.Store
	cache   *lookup.Cache
	squids  squids
	pool    *fetcher.Pool
	runner  runner
	desk    *answer.Desk
	ready   atomic.Bool // the index is loaded, and all of the above exist
	icp     icp.Server
	icap    ports.ICAPServer
	feed    feed.Server
	saver   *feed.Saver // nil without --save-feed
	history history
	news    *news
	slow    slowLinks

	// Under the runner's lock.
	traffic admin.Traffic
	meter   *gain.Meter
	planner *longterm.Planner

	strangers atomic.Uint64
	serving   sync.WaitGroup
	closers   []func() error
}

// Start opens the store and the ports, and serves until Close.
func Start(ctx context.Context, cfg Config) (*Daemon, error) {
	s := cfg.Settings
	if len(s.Nodes) > 0 && s.Node == "" {
		return nil, errors.New("--nodes needs --node NAME, to say which of them this is")
	}
	d := &Daemon{cfg: cfg, started: time.Now(), news: newNews(), meter: gain.New(s.Meter())}
	if err := d.start(ctx, s); err != nil {
		_ = d.Close()
		return nil, err
	}
	return d, nil
}

func (d *Daemon) start(ctx context.Context, s *config.Settings) error {
	// A large index takes seconds to load, and Squid must not wait on its queries meanwhile.
	if err := d.sockets.listenICP(ctx, s); err != nil {
		return err
	}
	d.icp.Allow, d.icp.Has = wire.Peers(s.AllowPeer).Allows, d.query
	answering, stop := context.WithCancel(context.WithoutCancel(ctx))
	d.sockets.stopICP = stop
	d.serving.Go(func() {
		if err := d.icp.Serve(answering, d.sockets.icp); err != nil {
			d.cfg.Log.Error("the ICP port has failed", "error", err)
		}
	})
	if err := d.open(ctx, s); err != nil {
		return err
	}
	token, err := admin.EnsureSecret(s.DataDir, admin.TokenFile)
	if err == nil {
		err = d.apply(s)
	}
	if err == nil {
		err = d.loadHoard(s)
	}
	if err == nil {
		err = d.sockets.listen(ctx, s)
	}
	if err == nil {
		d.serve(answering, s, token)
	}
	return err
}

func (d *Daemon) open(ctx context.Context, s *config.Settings) (err error) {
	disk := d.cfg.Disk
	if disk == nil {
		disk = vfs.Default
	}
	files := store.Config{Dir: filepath.Join(s.DataDir, "store"), Size: s.StoreSize, Log: d.cfg.Log, FS: disk}
	if err := d.loadHistory(ctx, s, files); err != nil {
		return err
	}
	files.HoldsHistory = d.history.files.OnlyInStore()
	if d.store, err = store.Open(ctx, files); err != nil {
		return err
	}
	d.closers = append(d.closers, d.store.Close, d.squids.close)
	if err := d.squids.dial(ctx, s.Squids); err != nil {
		return err
	}
	if s.SaveFeed != "" {
		if d.saver, err = feed.NewSaver(s.SaveFeed, d.cfg.Log); err != nil {
			return fmt.Errorf("%w: give another --save-feed", err)
		}
		d.closers = append(d.closers, d.saver.Close)
	}
	if d.pool, err = fetcher.New(s.Fetcher()); err != nil {
		return err
	}
	d.cache = lookup.New(d.store, s.Harmless, s.ServeOnce)
	d.desk = answer.New(d.store, d.cache, d.news.used)
	d.runner = startRunner(worldConfig{Store: d.store, Squids: d.squids.clients, Pool: d.pool, ServesHTTPS: d.icap.InUse, Log: d.cfg.Log})
	d.closers = append(d.closers, func() error {
		d.pool.Close()
		d.runner.Close()
		return d.saveHistory(context.WithoutCancel(ctx))
	})
	return nil
}

func (d *Daemon) serve(ctx context.Context, s *config.Settings, token string) {
	guarded := func(l net.Listener) net.Listener {
		return wire.Listener{Listener: l, Peers: s.AllowPeer, Rejected: &d.strangers}
	}
	d.icap.Has, d.icap.Answer, d.icap.Passed, d.icap.Pin, d.icap.Hinter = d.desk.Has, d.desk.Answer, d.desk.Passed, d.desk.Pin, d.hinter()
	d.feed.Record, d.feed.Lost = d.observe, func() { d.cache.FeedLost(time.Now()) }
	adminServer := &http.Server{Handler: admin.Handler(d, token), ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute}
	d.closers = append(d.closers, adminServer.Close)
	d.ready.Store(true)
	d.serving.Go(func() { ports.ServeSibling(guarded(d.sockets.http), d.desk.AnswerSibling) })
	d.serving.Go(func() { d.icap.Serve(guarded(d.sockets.icap)) })
	d.serving.Go(func() { d.feed.Serve(guarded(d.sockets.feed)) })
	d.serving.Go(func() { _ = adminServer.Serve(netutil.LimitListener(d.sockets.admin, admin.MaxConns)) })
	d.serving.Go(d.relayNews)
	d.serving.Go(func() { d.keepHistory(ctx) })
	d.serving.Go(d.tick)
}

func (d *Daemon) tick() {
	for ticks := time.Tick(time.Second); ; {
		select {
		case <-d.news.stop:
			return
		case <-ticks:
			d.runner.Do((*engine.Engine).Tick)
		}
	}
}

// Close stops promising hits, lets those in transfer finish, and closes the store.
func (d *Daemon) Close() (err error) {
	d.ready.Store(false)
	d.sockets.close()
	close(d.news.stop)
	d.serving.Wait()
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer())
	}
	return err
}
