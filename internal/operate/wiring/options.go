package wiring

import (
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/option/hints"
	"github.com/catalyst/catalyst/internal/option/images"
	"github.com/catalyst/catalyst/internal/option/offline"
)

// configureOptions gives each option its settings, and returns those that are on.
// An option keeps its state unless its own settings have changed.
func (sys *System) configureOptions(old, s *config.Settings) (on []engine.Option) {
	sys.switchOptions(old, s)

	sys.Gain.Configure(s.Gain())
	sys.Refresh.Configure(s.RefreshRate, s.RefreshBy)
	sys.Media.Configure(s.LeadShare, s.MaxRate, s.MaxObjectSize)
	sys.Speculation.Configure(s.Speculation(), s.Mesh())
	sys.Hoard.Configure(offline.HoardConfig{Hours: s.HoardHours, MostVisited: s.HoardPages, MayStart: sys.uplinkIdle})

	// Hooks are called in this order.
	for _, o := range []struct {
		on     bool
		option engine.Option
	}{
		{sys.Outage != nil, sys.Outage},
		{sys.Load != nil, sys.Load},
		{s.MaxTraffic > 0 || !sys.parts.MeterOnlyForBudget, sys.Gain},
		{len(s.Speculate.Rules) > 0 && sys.parts.InEngine != nil, sys.Speculation},
		{sys.Hints != nil, sys.Hints},
		{s.LeadShare > 0, sys.Media},
		{sys.Images != nil, sys.Images},
		{s.RefreshRate > 0, sys.Refresh},
		{true, sys.Hoard},
	} {
		if o.on {
			on = append(on, o.option)
		}
	}
	return on
}

// switchOptions makes or drops the options that exist only while they are on.
func (sys *System) switchOptions(old, s *config.Settings) {
	if !s.Hints {
		sys.Hints = nil
	} else if !old.Hints {
		sys.Hints = hints.New(sys.Engine)
	}
	if !s.Offline {
		sys.Outage = nil
	} else if !old.Offline {
		sys.Outage = offline.NewOutage(sys.Engine, sys.Hoard.Origins, sys.parts.UplinkChanged)
	}
	if s.UplinkRate == 0 {
		sys.Load = nil
	} else if s.UplinkRate != old.UplinkRate {
		sys.Load = offline.NewLoad(s.UplinkRate, sys.Engine.Now)
	}
	if s.Shrink.SaveData != old.Shrink.SaveData || !slices.Equal(s.Shrink.Nets, old.Shrink.Nets) {
		sys.Images = images.New(s.Shrink)
	}
}

func (sys *System) uplinkIdle(now time.Time) bool { return sys.Load == nil || sys.Load.Idle(now) }
