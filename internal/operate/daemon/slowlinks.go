package daemon

import (
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/answer"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/hints"
	"github.com/catalyst/catalyst/internal/hoard"
	"github.com/catalyst/catalyst/internal/operate/config"

	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/serve/ports"
	"github.com/catalyst/catalyst/internal/shrink"
	"github.com/catalyst/catalyst/internal/uplink"
)

// slowLinks are the parts for a thin or unreliable link. They are under the
// runner's lock, and but for the hoard are nil when off.
type slowLinks struct {
	hints  *hints.Book
	load   *uplink.Load
	uplink *uplink.Watch
	images *shrink.Filter
	hoard  hoard.Hoard
}

// configureSlowLinks makes anew only the parts whose settings have changed.
func (d *Daemon) configureSlowLinks(old, s *config.Settings, cfg *engine.Config) {
	p := &d.slow
	if s.Hints != old.Hints {
		if p.hints = nil; s.Hints {
			p.hints = hints.NewBook()
		}
	}
	if s.Offline != old.Offline {
		if p.uplink = nil; s.Offline {
			p.uplink = uplink.NewWatch(func(down bool) { go d.logUplink(down) })
		}
	}
	if s.UplinkRate != old.UplinkRate {
		p.load = uplink.NewLoad(s.UplinkRate)
	}
	if s.Shrink.SaveData != old.Shrink.SaveData || !slices.Equal(s.Shrink.Nets, old.Shrink.Nets) {
		p.images = shrink.New(s.Shrink)
	}
	cfg.Hints, cfg.Leads, cfg.Load, cfg.Uplink = p.hints, s.Leads(), p.load, p.uplink
	cfg.Hoard, cfg.HoardHours, cfg.HoardHeaviest = &p.hoard, s.HoardHours, s.HoardPages
	d.desk.Configure(answer.Config{DryRun: s.DryRun, Leads: cfg.Leads != nil, Uplink: p.uplink, Images: p.images})
}

func (d *Daemon) logUplink(down bool) {
	if down {
		d.cfg.Log.Warn("the uplink is down: serving stale copies, and prefetching nothing")
	} else {
		d.cfg.Log.Info("the uplink is back")
	}
}

func (p *slowLinks) report() admin.SlowLinks {
	r := admin.SlowLinks{UplinkDown: p.uplink.Down(), UplinkLoad: p.load.Share(time.Now()), HoardPages: p.hoard.Len()}
	if p.hints != nil {
		r.Hints = new(p.hints.Stats)
	}
	return r
}

// hinter returns the function that the ICAP service asks about each request while hints are on.
func (d *Daemon) hinter() func() ports.Hinter {
	named := hints.NewNamed()
	hint := func(r httpcache.Request) (link string, hinted bool) {
		if !hints.Navigation(r) {
			return "", hints.Prefetch(r) && named.Has(r.URL)
		}
		access := d.desk.Access(r)
		links := askEngine(d.runner, func(e *engine.Engine) []weburl.URL { return e.Hints(r, access) })
		named.Add(links)
		return hints.Field(links), false
	}
	return func() ports.Hinter {
		if !d.settings.Load().Hints {
			return nil
		}
		return hint
	}
}
