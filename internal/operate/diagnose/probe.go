package diagnose

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"

	"github.com/catalyst/catalyst/internal/operate/admin"
)

const (
	absent    = weburl.URL("http://" + accesslog.ProbeHost + "/absent.txt")
	timeout   = 3 * time.Second
	reloadTip = "Mend any fault above, and run `squid -k reconfigure`"
)

// readCache looks into Squid's cache as the engine does.
func (d *Doctor) readCache(ctx context.Context) {
	squid, err := httpclient.DialSquid(ctx, d.Options.Squid, d.Options.SquidICP)
	if err != nil {
		d.say(true, err.Error(), "Correct --squid-icp")
		return
	}
	defer squid.Close()
	switch _, err := squid.Read(ctx, absent, request.PolicyHeader()); {
	case errors.Is(err, httpclient.ErrMiss):
		d.ok("catalyst can read Squid's cache at " + d.Options.Squid)
	case squid.Stats().Refused > 0:
		d.say(true, fmt.Sprintf("catalyst cannot read Squid's cache (%v), because of proxy authentication or http_access", err),
			"Put the output of `catalyst squidconf --squid-conf FILE` where its first lines say")
	default:
		d.say(true, fmt.Sprintf("Squid does not answer at %s (%v)", d.Options.Squid, err), "Start it, or give serve the right --squid")
		return
	}
	if _, answered := squid.Has(ctx, absent); !answered {
		d.say(false, "Squid does not answer ICP at "+d.Options.SquidICP+", so catalyst asks it over HTTP, which costs more", "Check --squid-icp and icp_access")
	}
}

// probe asks Squid for an object that only catalyst has, and returns the daemon's report afterwards.
func (d *Doctor) probe(ctx context.Context, before *admin.Status) (*admin.Status, error) {
	path, err := d.Engine.Probe(ctx)
	if err != nil {
		return nil, err
	}
	// A Squid that has found catalyst dead tries it again only when a request comes.
	var failure error
	for giveUp := time.Now().Add(timeout); time.Now().Before(giveUp) && ctx.Err() == nil; time.Sleep(timeout / 10) {
		if failure = d.get(ctx, "http://", path); failure == nil {
			break
		}
	}
	after, err := d.awaitLine(ctx, before)
	if err != nil {
		return nil, err
	}
	switch {
	case failure == nil:
		d.ok("a probe through Squid was served by catalyst, as a sibling")
	case after.ICP.Strangers > before.ICP.Strangers || after.RejectedPeers > before.RejectedPeers:
		d.say(true, "catalyst turns Squid away as a stranger", "Add Squid's address to --allow-peer")
	case after.ICP.Hits == before.ICP.Hits:
		d.say(true, fmt.Sprintf("the probe failed (%v): no ICP query arrived", failure), reloadTip+". A peer that was down is asked again within 10 s")
	default:
		d.say(true, fmt.Sprintf("the probe failed (%v): catalyst said HIT, but Squid did not fetch it", failure), "Check that cache_peer has the HTTP port of "+d.Options.HTTP)
	}
	switch {
	case after.Feed.Lines > before.Feed.Lines:
		d.ok("feed lines arrive")
	case after.Feed.BadLines+after.Feed.Refused > before.Feed.BadLines+before.Feed.Refused:
		d.say(true, "feed lines arrive in a format that catalyst cannot read", "Regenerate the lines with `catalyst squidconf`")
	default:
		d.say(true, "no feed line arrived", reloadTip)
	}
	if d.Conf.UsesICAP(d.Options) {
		if err := d.get(ctx, "https://", path); err != nil {
			d.say(true, fmt.Sprintf("the https probe failed (%v)", err), reloadTip+". A service that was down is asked again within 30 s")
		} else {
			d.ok("an https probe through Squid was served by catalyst, over ICAP")
		}
	}
	return after, nil
}

func (d *Doctor) get(ctx context.Context, scheme, path string) error {
	client := d.client()
	defer client.Close()
	resp, err := client.Get(ctx, weburl.URL(scheme+accesslog.ProbeHost+path), http.Header{})
	if err == nil && string(resp.Body) != path {
		err = fmt.Errorf("status %d", resp.Status)
	}
	return err
}

func (d *Doctor) awaitLine(ctx context.Context, before *admin.Status) (*admin.Status, error) {
	for giveUp := time.Now().Add(timeout); ; time.Sleep(timeout / 100) {
		after, err := d.Engine.Status(ctx)
		if err != nil || after.Feed.Lines > before.Feed.Lines || time.Now().After(giveUp) {
			return after, err
		}
	}
}

// readVersionAndClock returns Squid's version, unless it hides that, and reports a clock that is off. Both are in its
// error for an only-if-cached miss. It keeps trying for a while, since Squid closes its ports during a reconfigure.
func (d *Doctor) readVersionAndClock(ctx context.Context) (version string) {
	client := d.client()
	defer client.Close()
	header := request.PolicyHeader()
	header.Set("Cache-Control", "only-if-cached")
	resp, err := client.Get(ctx, absent, header)
	for giveUp := time.Now().Add(timeout); err != nil && time.Now().Before(giveUp) && ctx.Err() == nil; {
		time.Sleep(timeout / 30)
		resp, err = client.Get(ctx, absent, header)
	}
	if err != nil {
		return ""
	}
	if date, err := http.ParseTime(resp.Header.Get("Date")); err == nil && time.Since(date).Abs() > engine.MaxLineAge {
		d.say(true, fmt.Sprintf("Squid's clock is %s off this host's, so its feed cannot be trusted", time.Since(date).Abs().Round(time.Second)), "Keep both hosts in time, as with NTP")
	}
	_, version, _ = strings.Cut(resp.Header.Get("Server"), "squid/")
	return version
}

func (d *Doctor) client() *httpclient.Client {
	return &httpclient.Client{Route: httpclient.Route{Proxy: &url.URL{Host: d.Options.Squid}, InClear: true}, MaxBody: 1 << 20, Timeout: timeout}
}
