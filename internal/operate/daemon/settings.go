package daemon

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
)

// apply puts settings in force, at start-up and on each change. After an error nothing has changed.
func (d *Daemon) apply(s *config.Settings) error {
	fetching := s.Fetcher()
	fetching.Resolver = d.cfg.Resolver
	if err := d.pool.Configure(fetching); err != nil {
		return err
	}
	d.settings.Store(s)
	if d.cfg.Level != nil {
		d.cfg.Level.Set(s.LogLevel)
	}

	d.world.inEngine(func() { d.system.Configure(s) })
	return nil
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

// ReloadFor implements admin.Engine.
func (d *Daemon) ReloadFor(_ context.Context, names []string) ([]admin.Changed, error) {
	old := d.settings.Load()
	d.Reload()
	if note := d.reloadNote.Load(); note != nil && !note.failed.IsZero() {
		return nil, admin.Refusal(note.text)
	}
	s := d.settings.Load()
	var done []admin.Changed
	for _, name := range names {
		lasts := "It outlives a restart."
		if source := s.Overrider(name); source != "" {
			lasts = "The file's value does not apply, since serve has " + source + ": remove that."
		}
		done = append(done, admin.Changed{Name: name, Was: old.Shown(name), Now: s.Shown(name), Lasts: lasts})
	}
	return done, nil
}

// reloadNote says what the last reload could not do.
type reloadNote struct {
	text   string
	failed time.Time // failed is zero unless the whole reload failed.
}

// Reload reads the config file and the lists again, and logs the result. The engine answers meanwhile, and takes
// changes, since a long list takes seconds to read.
func (d *Daemon) Reload() {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	began := time.Now()
	s, ignored, err := d.settings.Load().Reread()
	d.changing.Lock()
	defer d.changing.Unlock()
	if err == nil {
		s, err = d.settings.Load().KeepChanges(s)
	}
	if err == nil {
		err = d.apply(s)
	}
	switch {
	case err != nil:
		d.cfg.Log.Error("the reload failed, and the old settings stay in force", "error", err)
		d.reloadNote.Store(&reloadNote{"The last reload failed, so the old settings are in force: " + err.Error(), began})
	case len(ignored) > 0:
		d.cfg.Log.Warn("reloaded, but some changes need a restart", "settings", strings.Join(ignored, ","))
		d.reloadNote.Store(&reloadNote{text: "Changes to these settings need a restart: " + strings.Join(ignored, ", ") + "."})
	default:
		d.cfg.Log.Info("reloaded")
		d.reloadNote.Store(nil)
	}
}
