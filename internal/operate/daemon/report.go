package daemon

import (
	"time"

	"github.com/catalyst/catalyst/internal/operate/admin"
	"github.com/catalyst/catalyst/internal/operate/config"
)

// Status returns the daemon's report. It takes each lock that a reply to Squid needs, so returning at all shows
// that none is stuck.
func (d *Daemon) Status() *admin.Status {
	s := d.settings.Load()
	r := &admin.Status{
		Version: d.cfg.Version, UptimeSeconds: int64(time.Since(d.started).Seconds()), Links: s.Links, Images: s.Images,
		Warm: s.Warm, Policy: s.Policy,
		DryRun: s.DryRun, MaxTraffic: s.MaxTraffic, Node: s.Node,
		ThroughSquid: s.ThroughSquid, Despite: s.Despite, AllowNet: s.AllowNet, DenyNet: s.DenyNet,
		ServeOnce: s.ServeOnce.String(), HarmlessCookies: append([]string{}, s.HarmlessCookies...), BuiltInCookies: s.BuiltInCookies,
		Addresses: admin.Addresses{
			HTTP: d.sockets.http.Addr().String(), ICP: d.sockets.icp.LocalAddr().String(), Feed: d.sockets.feed.Addr().String(),
			ICAP: d.sockets.icap.Addr().String(), Admin: d.sockets.admin.Addr().String(),
			Squid: s.Squids[0].HTTP.String(), SquidICP: s.Squids[0].ICP.String(),
		},
		RejectedPeers: d.rejectedPeers.Load(), Feed: d.feed.Stats(), ICP: d.icp.Stats(), ICAP: d.icap.Stats(), Helper: d.helper.Stats(),
		Answers: admin.Answers{Stats: d.system.Cache.Stats()},
	}
	if s.ParentProxy != nil {
		r.Addresses.ParentProxy = s.ParentProxy.Host
	}
	for _, squid := range s.Squids[1:] {
		r.Addresses.OtherSquids = append(r.Addresses.OtherSquids, admin.Squid{HTTP: squid.HTTP.String(), ICP: squid.ICP.String()})
	}
	for _, n := range s.Nodes {
		r.Addresses.Nodes = append(r.Addresses.Nodes, n.String())
	}
	if note := d.reloadNote.Load(); note != nil {
		r.Reload, r.ReloadFailed = note.text, note.failed
	}
	// Traffic is read first, so the work that a counted line started is never missing from Pending.
	d.world.inEngine(func() { r.Traffic = d.traffic })
	d.world.inEngine(func() { r.Pending = d.world.pending + int(d.events.waiting.Load()) })
	r.Pending += maxEvents - len(d.events.spare)
	d.world.inEngine(func() { d.addEngineStatus(r) })
	r.Store, r.Squid = d.store.Stats(), d.squids.stats()
	return r
}

func (d *Daemon) addEngineStatus(r *admin.Status) {
	sys := d.system
	r.Prefetch, r.History = admin.Prefetch{Stats: sys.Engine.Stats(), Counts: sys.Refresh.Counts()}, d.history.Stats()
	r.Gain, r.GainSince = sys.Gain.Total(), sys.Gain.Since()
	r.SinceStart, r.Curve, r.LinksTaken = sys.Gain.SinceStart(), sys.Gain.Curve(), sys.Gain.LinksTaken()
	r.ReadBytes, r.Lost, r.Bottleneck = r.SinceStart.ReadBytes, sys.Gain.Lost(), bottleneck(d.settings.Load(), sys.Gain.Bottleneck())
	r.Speculation, r.SlowLinks.HoardPages = sys.Speculation.Stats(), sys.Hoard.Len()
	if sys.Outage != nil {
		r.SlowLinks.UplinkDown = sys.Outage.Offline()
	}
	if sys.Load != nil {
		r.SlowLinks.UplinkLoad = sys.Load.Share(time.Now())
	}
	if sys.Hints != nil {
		r.SlowLinks.Hints = new(sys.Hints.Stats())
	}
	if sys.Images != nil {
		r.Answers.Reduced = sys.Images.Stats()
	}
}

// Details implements admin.Engine.
func (d *Daemon) Details() *admin.Details {
	details := d.Status().Details()
	d.world.inEngine(func() {
		details.Timeline, details.Recent = d.system.Gain.Timeline(time.Now()), d.system.Gain.Recent()
		details.Month = d.system.Gain.Month(time.Now())
	})
	const mostSites = 500
	details.Sites = d.Sites()
	details.Sites.Sites = details.Sites.Sites[:min(len(details.Sites.Sites), mostSites)]
	s := d.settings.Load()
	for _, setting := range config.Table() {
		if setting.Change == config.BySet {
			details.Controls = append(details.Controls,
				admin.Control{Name: setting.Name, Value: s.Value(setting.Name), Usage: setting.Usage, Switch: setting.Kind == config.Switch})
		}
	}
	return details
}
