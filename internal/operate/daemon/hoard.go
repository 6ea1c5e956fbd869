package daemon

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/textfile"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/option/offline"
)

func hoardFile(s *config.Settings) string { return filepath.Join(s.DataDir, "hoard") }

func (d *Daemon) loadHoard(s *config.Settings) error {
	text, err := textfile.Read(hoardFile(s))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	list, err := offline.ParseList(text)
	if err != nil {
		return fmt.Errorf("%s: %w", hoardFile(s), err)
	}
	d.world.inEngine(func() { d.system.Hoard.SetList(list, nil) })
	return nil
}

// Hoard implements admin.Engine.
func (d *Daemon) Hoard(_ context.Context, change admin.HoardChange) (admin.Hoard, error) {
	d.changing.Lock()
	defer d.changing.Unlock()
	s := d.settings.Load()
	state := admin.Hoard{Offline: s.Offline}
	d.world.inEngine(func() { state.Pages = d.system.Hoard.Pages() })
	if len(change.Add)+len(change.Remove) == 0 {
		return state, nil
	}
	list, err := edited(state.Pages, change, s.Extractor.Rules)
	if err != nil {
		return state, admin.Refusal(err.Error() + "; nothing was changed")
	}
	if err := textfile.Write(hoardFile(s), offline.FormatList(list)); err != nil {
		return state, err
	}
	d.world.inEngine(func() {
		d.system.Hoard.SetList(list, change.Add)
		state.Pages = d.system.Hoard.Pages()
	})
	return state, nil
}

func edited(pages []offline.HoardPage, change admin.HoardChange, r *pagelinks.Rules) ([]weburl.URL, error) {
	listed := map[weburl.URL]bool{}
	for _, p := range pages {
		if p.Listed {
			listed[p.URL] = true
		}
	}
	for _, u := range change.Remove {
		if !listed[u] {
			return nil, fmt.Errorf("%s is not on the list", u)
		}
	}
	for _, u := range change.Remove {
		delete(listed, u)
	}
	for _, u := range change.Add {
		if key, ok := weburl.Key(string(u)); !ok || key != u {
			return nil, fmt.Errorf("%q is not an http or https URL", u)
		}
		if why := r.Hoard(u); why != reason.None {
			return nil, fmt.Errorf("catalyst would not fetch %s: %s", u, why)
		}
		listed[u] = true
	}
	if len(listed) > offline.MaxHoardPages {
		return nil, fmt.Errorf("the list would have %d pages, and can have %d", len(listed), offline.MaxHoardPages)
	}
	return slices.Sorted(maps.Keys(listed)), nil
}
