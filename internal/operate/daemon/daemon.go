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
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/base/wire"
	"github.com/catalyst/catalyst/internal/fetch/workqueue"
	"github.com/catalyst/catalyst/internal/keep/store"
	"github.com/catalyst/catalyst/internal/observe/feed"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/operate/wiring"
	"github.com/catalyst/catalyst/internal/option/hints"
	"github.com/catalyst/catalyst/internal/serve/ports"
)

// Config is what a daemon is started with.
type Config struct {
	Settings *config.Settings
	Version  string
	Log      *slog.Logger
	Level    *slog.LevelVar // Level controls Log. It may be nil.
	Disk     vfs.FS         // Nil means the real file system.
	Resolver *net.Resolver  // Nil means the system's resolver.
}

// Daemon is a running catalyst.
type Daemon struct {
	cfg        Config
	settings   atomic.Pointer[config.Settings]
	changing   sync.Mutex // changing allows one change of the settings at a time.
	reloading  sync.Mutex // reloading is taken before changing, and held while the files are read.
	reloadNote atomic.Pointer[reloadNote]
	started    time.Time
	sockets    sockets

	store   *store.Store
	history history
	squids  squids
	pool    *fetcher.Pool
	world   *world
	system  *wiring.System
	ready   atomic.Bool // All of the above exist, and the index is loaded.

	icp     icp.Server
	icap    ports.ICAPServer
	helper  ports.HelperServer
	feed    feed.Server
	saver   *feed.Saver // saver is nil without --save-feed.
	events  *eventQueue
	traffic admin.Traffic // The engine's lock guards traffic.

	rejectedPeers atomic.Uint64
	serving       sync.WaitGroup
	closers       []func() error
}

// Start opens the store and the ports, and serves until Close.
func Start(ctx context.Context, cfg Config) (*Daemon, error) {
	s := cfg.Settings
	if len(s.Nodes) > 0 && s.Node == "" {
		return nil, errors.New("--nodes needs --node NAME, to say which of them this is")
	}
	d := &Daemon{cfg: cfg, started: time.Now(), events: newEventQueue()}
	if err := d.start(ctx, s); err != nil {
		_ = d.Close()
		return nil, err
	}
	return d, nil
}

func (d *Daemon) start(ctx context.Context, s *config.Settings) error {
	// ICP is answered first, since a large index takes seconds to load and Squid must not wait on its queries.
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
		err = d.loadFigures(s)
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
	d.world = &world{store: d.store, squids: d.squids.clients, pool: d.pool, servesHTTPS: d.servesHTTPS, log: d.cfg.Log}
	d.world.reads = workqueue.NewPool(readWorkers, workqueue.Limits{Size: readQueue, HostConns: readWorkers}, runRead)
	d.system = wiring.New(wiring.Parts{
		World: d.world, Store: d.store, History: d.history.History, Used: d.events.used,
		UplinkChanged: func(down bool) { go d.logUplink(down) }, InEngine: func(f func()) { go d.world.inEngine(f) },
	}, s)
	d.world.system = d.system
	d.closers = append(d.closers, func() error {
		d.pool.Close()
		d.world.close()
		return d.saveHistory(context.WithoutCancel(ctx))
	})
	return nil
}

func (d *Daemon) serve(ctx context.Context, s *config.Settings, token string) {
	guarded := func(l net.Listener) net.Listener {
		return wire.Listener{Listener: l, Peers: s.AllowPeer, Rejected: &d.rejectedPeers}
	}
	cache := d.system.Cache
	decider := &ports.Decider{
		Has: cache.Has, Answer: cache.Answer, Passed: cache.Passed, Early: early{cache, d.events.openings}, Speculator: d.system.Speculation,
	}
	d.helper.Decider, d.helper.Loads = decider, ports.NewLoads(d.squids.load)
	d.icap.Decider, d.icap.Helper = decider, &d.helper
	d.icap.Condition = func(r httpcache.Request) string { return d.system.Media.Versions.Condition(r, time.Now()) }
	d.icap.Hinter = d.hinter()
	d.feed.Record, d.feed.Lost, cache.CatchUp = d.observe, cache.FeedLost, d.feed.CatchUp
	adminServer := &http.Server{Handler: admin.Handler(d, token), ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute}
	d.closers = append(d.closers, adminServer.Close)
	d.ready.Store(true)
	d.serving.Go(func() { ports.ServeSibling(guarded(d.sockets.http), cache.AnswerSibling) })
	d.serving.Go(func() { d.icap.Serve(guarded(d.sockets.icap)) })
	d.serving.Go(func() { d.feed.Serve(guarded(d.sockets.feed)) })
	d.serving.Go(func() { _ = adminServer.Serve(netutil.LimitListener(d.sockets.admin, admin.MaxConns)) })
	d.serving.Go(d.relayEvents)
	d.serving.Go(func() { d.keepHistory(ctx) })
	d.serving.Go(func() { d.keepFigures(figuresFile(s)) })
	d.serving.Go(d.tick)
}

func (d *Daemon) servesHTTPS() bool { return d.icap.InUse() || d.helper.InUse() }

// hinter returns a function that gives the ICAP service its hinter. That function returns nil while hints are
// off.
func (d *Daemon) hinter() func() ports.Hinter {
	hinter := hints.NewHinter(func(r httpcache.Request) []weburl.URL {
		access := d.system.Cache.Access(r)
		return d.world.askEngine(func() []weburl.URL {
			if d.system.Hints == nil { // Hints were switched off while the request waited.
				return nil
			}
			return d.system.Hints.Choose(r, access)
		})
	})
	return func() ports.Hinter {
		if !d.settings.Load().Hints {
			return nil
		}
		return hinter
	}
}

func (d *Daemon) logUplink(down bool) {
	if down {
		d.cfg.Log.Warn("the uplink is down: serving stale copies, and prefetching nothing")
	} else {
		d.cfg.Log.Info("the uplink is back")
	}
}

func (d *Daemon) tick() {
	for ticks := time.Tick(time.Second); ; {
		select {
		case <-d.events.stop:
			return
		case <-ticks:
			d.world.inEngine(d.system.Engine.Tick)
		}
	}
}

// Close stops answering HIT, lets hits in transfer finish, and closes the store.
func (d *Daemon) Close() (err error) {
	d.ready.Store(false)
	d.sockets.close()
	close(d.events.stop)
	d.serving.Wait()
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer())
	}
	return err
}
