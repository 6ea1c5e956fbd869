package daemon

import (
	"crypto/rand"
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/httpcache"
	"github.com/catalyst/catalyst/internal/status"
	"github.com/catalyst/catalyst/internal/weburl"
)

// Status returns the daemon's report. It takes each lock that a reply needs,
// so it also shows that none is stuck.
func (d *Daemon) Status() *status.Report {
	s := d.settings
	r := &status.Report{
		Version: d.cfg.Version, UptimeSeconds: int64(time.Since(d.started).Seconds()), Links: s.Links, Images: s.Images, Warm: s.Warm,
		Addresses: status.Addresses{
			HTTP: d.ports.http.Addr().String(), ICP: d.ports.icp.LocalAddr().String(), Feed: d.ports.feed.Addr().String(),
			ICAP: d.ports.icap.Addr().String(), Admin: d.ports.admin.Addr().String(), Squid: s.Squid.String(), SquidICP: s.SquidICP.String(),
		},
		Strangers: d.strangers.Load(), Feed: d.feed.Stats(), ICP: d.icp.Stats(), ICAP: d.icap.Stats(), Answers: d.desk.Stats(),
	}
	// In this order, a line that is counted is never missing from Pending.
	d.runner.Do(func(*engine.Engine) { r.Traffic = d.traffic })
	r.Pending = d.runner.Pending() + newsQueue - len(d.news.spare)
	d.runner.Do(func(e *engine.Engine) { r.Prefetch = e.Stats() })
	r.Store, r.Squid = d.store.Stats(), d.squid.Stats()
	return r
}

// Probe implements admin.Engine.
func (d *Daemon) Probe() (weburl.URL, error) {
	u, now := weburl.URL("http://"+status.ProbeHost+"/"+rand.Text()+".txt"), time.Now()
	o, _ := httpcache.Admit(httpcache.Exchange{URL: u, Sent: now, Received: now, Response: httpcache.Response{
		Status: http.StatusOK, Body: []byte(u),
		Header: http.Header{"Content-Type": {"text/plain"}, "Cache-Control": {"max-age=60"}},
	}}, httpcache.OnceOff)
	return u, d.store.Put(o)
}
