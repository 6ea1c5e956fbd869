package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"path/filepath"
	"time"

	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/keep/store"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/option/speculate"
)

// history is the click history with its files. It is loaded under any policy, so that retention and `catalyst
// forget` always apply.
type history struct {
	*predict.History // The engine's lock guards History.

	files *store.History
}

func (d *Daemon) loadHistory(ctx context.Context, s *config.Settings, files store.Config) error {
	key, err := admin.EnsureSecret(s.DataDir, "history-key")
	if _, onDisk := errors.AsType[*fs.PathError](err); onDisk {
		return store.Explain(s.DataDir, err)
	} else if err != nil {
		return err
	}
	cfg := s.Learning(s.Policy)
	cfg.Key = []byte(key)
	d.history.History = predict.New(cfg)
	storeDir := files.Dir
	files.Dir = filepath.Join(s.DataDir, "history")
	d.history.files, err = store.OpenHistory(ctx, files, storeDir, func(records iter.Seq2[uint64, []byte]) error {
		if err := d.history.Load(records, time.Now()); err != nil {
			return fmt.Errorf("%w: upgrade catalyst, or give another --data-dir", err)
		}
		return nil
	})
	if err != nil {
		return err
	}
	d.closers = append(d.closers, d.history.files.Close)
	// Save any records that were read from the store now, before anything can happen to the store.
	_ = d.history.files.Save(ctx, d.history.Changes)
	return nil
}

func (d *Daemon) keepHistory(ctx context.Context) {
	saves, expiries := time.Tick(time.Second), time.Tick(time.Hour)
	for {
		select {
		case <-d.events.stop:
			return
		case now := <-expiries:
			d.world.inEngine(func() { d.history.Expire(now) })
		case <-saves:
			// If the save fails, the store reports the disk error and the next tick tries again.
			if d.saveHistory(ctx) == nil {
				_ = d.store.DropHistory(ctx)
			}
		}
	}
}

func (d *Daemon) saveHistory(ctx context.Context) error {
	err := d.history.files.Save(ctx, func(all bool) (changes map[uint64][]byte) {
		d.world.inEngine(func() { changes = d.history.Changes(all) })
		return changes
	})
	if err != nil {
		return fmt.Errorf("save the history: %w", err)
	}
	return nil
}

// Forget implements admin.Engine.
func (d *Daemon) Forget(ctx context.Context, what admin.Subject) (records int, err error) {
	d.world.inEngine(func() {
		if what.Client.IsValid() {
			records += d.system.ForgetClient(what.Client)
		}
		if what.Site != "" {
			records += d.system.ForgetSite(what.Site)
		}
	})
	if err := d.saveHistory(ctx); err != nil {
		return records, err
	}
	return records, errors.Join(d.history.files.Scrub(ctx), d.store.DropHistory(ctx))
}

// Rank implements admin.Engine.
func (d *Daemon) Rank(page admin.Page) (ranked []predict.Explained) {
	d.world.inEngine(func() { ranked = d.history.Explain(predict.Nowhere(page.URL, time.Now()), &page.Links) })
	return ranked
}

// Rules implements admin.Engine.
func (d *Daemon) Rules(q *speculate.Question) (e *speculate.Explanation) {
	d.world.inEngine(func() { e = d.system.Speculation.Explain(q) })
	return e
}
