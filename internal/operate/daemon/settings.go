package daemon

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
)

// apply puts settings in force, the first ones too. After an error nothing has changed.
func (d *Daemon) apply(s *config.Settings) error {
	fetching := s.Fetcher()
	fetching.Resolver = d.cfg.Resolver
	if err := d.pool.Configure(fetching); err != nil {
		return err
	}
	old := d.settings.Swap(s)
	if d.cfg.Level != nil {
		d.cfg.Level.Set(s.LogLevel)
	}

	d.cache.Configure(s.Harmless, s.ServeOnce)
	d.runner.Configure(s.Classifier(Outliner(s.Extractor)), func() engine.Config {
		cfg := engine.Config{
			Links: s.Links, Images: s.Images, DryRun: s.DryRun, Rules: s.Extractor.Rules, Mesh: s.Mesh(), Meter: d.meter, Cache: d.cache,
			WarmHTTPS: s.Warm, WarmHTTP: s.ParentProxy != nil && s.ParentProxy.Host == s.Squids[0].HTTP.String(),
		}
		learning := s.Learning(s.Policy)
		if d.history.Configure(learning); learning.Parts != 0 {
			cfg.History = d.history.History
		}
		if d.meter.Configure(s.Meter()); old != nil && outdatesCurve(old, s) {
			d.meter.RestartCurve()
		}
		if d.planner == nil || s.RefreshRate == 0 {
			d.planner = s.Planner()
		} else {
			d.planner.Configure(s.RefreshRate, s.RefreshBy, time.Now())
		}
		cfg.Planner = d.planner
		d.configureSlowLinks(cmp.Or(old, &config.Settings{}), s, &cfg)
		return cfg
	})
	return nil
}

// outdatesCurve reports whether the counts so far are of another ranking or cost, or of none.
func outdatesCurve(old, s *config.Settings) bool {
	return old.Policy != s.Policy || old.History.MinProbability != s.History.MinProbability || old.Images != s.Images ||
		old.ServeOnce != s.ServeOnce || old.Links == 0 && s.Links > 0
}

// Set implements admin.Engine.
func (d *Daemon) Set(_ context.Context, changes map[string]string) ([]admin.Changed, error) {
	d.changing.Lock()
	defer d.changing.Unlock()
	old := d.settings.Load()
	s, err := old.With(changes)
	if err == nil {
		err = d.apply(s)
	}
	if err != nil {
		return nil, admin.Refusal(err.Error())
	}
	var done []admin.Changed
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		done = append(done, admin.Changed{Name: name, Was: old.Value(name), Now: s.Value(name), Lasts: s.Lasts(name)})
		d.cfg.Log.Info("changed a setting", "name", name, "was", old.Value(name), "now", s.Value(name))
	}
	return done, nil
}

// Reload reads the config file and the lists again, and logs what came of it.
func (d *Daemon) Reload() {
	d.changing.Lock()
	defer d.changing.Unlock()
	s, ignored, err := d.settings.Load().Reload()
	if err == nil {
		err = d.apply(s)
	}
	switch {
	case err != nil:
		d.cfg.Log.Error("the reload failed, and the old settings stay in force", "error", err)
		d.reloadNote.Store(new("The last reload failed, so the old settings are in force: " + err.Error()))
	case len(ignored) > 0:
		d.cfg.Log.Warn("reloaded, but some changes need a restart", "settings", strings.Join(ignored, ","))
		d.reloadNote.Store(new("Changes to these settings need a restart: " + strings.Join(ignored, ", ") + "."))
	default:
		d.cfg.Log.Info("reloaded")
		d.reloadNote.Store(nil)
	}
}
