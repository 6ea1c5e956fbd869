package daemon

import (
	"fmt"

	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/option/gain"
)

// Sites implements admin.Engine.
func (d *Daemon) Sites() *admin.Sites {
	s := d.settings.Load()
	var figures []gain.Site
	d.world.inEngine(func() { figures = d.system.Gain.Sites() })
	report := &admin.Sites{Sites: make([]admin.Site, len(figures)), DryRun: s.DryRun, Settings: s.OwnValues()}
	for i, site := range figures {
		report.Sites[i] = admin.Advise(site, inForce(s, site.Site))
	}
	return report
}

func inForce(s *config.Settings, site string) admin.InForce {
	conns, rate := s.HostLimits(site)
	return admin.InForce{
		Links: s.Sites.Links.ForName(site, s.Links), HostConns: conns, HostRate: rate,
		Workers: s.Workers, MaxTraffic: s.MaxTraffic, MaxRate: s.MaxRate, Speculate: s.Speculate.Rules,
	}
}

// bottleneck returns nil if no limit of the queue is costing clicks.
func bottleneck(s *config.Settings, b *gain.Bottleneck) *admin.Bottleneck {
	if b == nil {
		return nil
	}
	words, command := admin.CureBottleneck(b.Limit, b.Site, inForce(s, b.Site))
	cost := figure.Percent(b.Share) + " of recent clicks, lately on " + b.Site
	return &admin.Bottleneck{Bottleneck: *b, Advice: fmt.Sprintf(words, cost), Command: command}
}
