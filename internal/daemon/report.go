package daemon

import (
	"crypto/rand"
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/accesslog"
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
		Version: d.cfg.Version, UptimeSeconds: int64(time.Since(d.started).Seconds()), Links: s.Links, Images: s.Images, Warm: s.Warm, Policy: s.Policy,
		Addresses: status.Addresses{
			HTTP: d.ports.http.Addr().String(), ICP: d.ports.icp.LocalAddr().String(), Feed: d.ports.feed.Addr().String(),
			ICAP: d.ports.icap.Addr().String(), Admin: d.ports.admin.Addr().String(), Squid: s.Squid.String(), SquidICP: s.SquidICP.String(),
		},
		Strangers: d.strangers.Load(), Feed: d.feed.Stats(), ICP: d.icp.Stats(), ICAP: d.icap.Stats(), Answers: d.desk.Stats(),
	}
	if s.ParentProxy != nil {
		r.Addresses.ParentProxy = s.ParentProxy.Host
	}
	// In this order, a line that is counted is never missing from Pending.
	d.runner.Do(func(*engine.Engine) { r.Traffic = d.traffic })
	r.Pending = d.runner.Pending() + newsQueue - len(d.news.spare)
	d.runner.Do(func(e *engine.Engine) { r.Prefetch, r.History = e.Stats(), d.history.Stats() })
	r.Store, r.Squid = d.store.Stats(), d.squid.Stats()
	return r
}

// Probe implements admin.Engine.
func (d *Daemon) Probe() (string, error) {
	path, now := "/"+rand.Text()+".txt", time.Now()
	for _, scheme := range []string{"http://", "https://"} {
		x := httpcache.Exchange{URL: weburl.URL(scheme + accesslog.ProbeHost + path), Sent: now, Received: now}
		x.Status, x.Body = http.StatusOK, []byte(path)
		x.Header = http.Header{"Content-Type": {"text/plain"}, "Cache-Control": {"max-age=60"}}
		o, _ := httpcache.Admit(x, httpcache.OnceOff)
		if err := d.store.Put(o); err != nil {
			return "", err
		}
	}
	return path, nil
}
