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
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"

	"github.com/catalyst/catalyst/internal/operate/admin"
)

const (
	absent    = weburl.URL("http://" + accesslog.ProbeHost + "/absent.txt")
	patience  = 3 * time.Second
	reloadTip = "Mend any fault above, and run `squid -k reconfigure`"
)

// readCache looks into Squid's cache as the engine does.
func (e *Doctor) readCache(ctx context.Context) {
	squid, err := httpclient.DialSquid(ctx, e.Options.Squid, e.Options.SquidICP)
	if err != nil {
		e.say(true, err.Error(), "Correct --squid-icp")
		return
	}
	defer squid.Close()
	switch _, err := squid.Read(ctx, absent, request.PolicyHeader()); {
	case errors.Is(err, httpclient.ErrMiss):
		e.ok("catalyst can read Squid's cache at " + e.Options.Squid)
	case squid.Stats().Refused > 0:
		e.say(true, fmt.Sprintf("catalyst cannot read Squid's cache (%v), because of proxy authentication or http_access", err),
			"Put the output of `catalyst squidconf --squid-conf FILE` where its first lines say")
	default:
		e.say(true, fmt.Sprintf("Squid does not answer at %s (%v)", e.Options.Squid, err), "Start it, or give serve the right --squid")
		return
	}
	if _, answered := squid.Has(ctx, absent); !answered {
		e.say(false, "Squid does not answer ICP at "+e.Options.SquidICP+", so catalyst asks it over HTTP, which costs more", "Check --squid-icp and icp_access")
	}
}

// probe asks Squid for an object that only catalyst has, and returns the report after it.
func (e *Doctor) probe(ctx context.Context, before *admin.Status) (*admin.Status, error) {
	path, err := e.Engine.Probe(ctx)
	if err != nil {
		return nil, err
	}
	// A Squid that has found catalyst dead tries it again only when a request comes.
	var failure error
	for giveUp := time.Now().Add(patience); time.Now().Before(giveUp) && ctx.Err() == nil; time.Sleep(patience / 10) {
		if failure = e.get(ctx, "http://", path); failure == nil {
			break
		}
	}
	after, err := e.awaitLine(ctx, before)
	if err != nil {
		return nil, err
	}
	switch {
	case failure == nil:
		e.ok("a probe through Squid was served by catalyst, as a sibling")
	case after.ICP.Strangers > before.ICP.Strangers || after.RejectedPeers > before.RejectedPeers:
		e.say(true, "catalyst turns Squid away as a stranger", "Add Squid's address to --allow-peer")
	case after.ICP.Hits == before.ICP.Hits:
		e.say(true, fmt.Sprintf("the probe failed (%v): no ICP query arrived", failure), reloadTip+". A peer that was down is asked again within 10 s")
	default:
		e.say(true, fmt.Sprintf("the probe failed (%v): catalyst said HIT, but Squid did not fetch it", failure), "Check that cache_peer has the HTTP port of "+e.Options.HTTP)
	}
	switch {
	case after.Feed.Lines > before.Feed.Lines:
		e.ok("feed lines arrive")
	case after.Feed.BadLines+after.Feed.Refused > before.Feed.BadLines+before.Feed.Refused:
		e.say(true, "feed lines arrive in a format that catalyst cannot read", "Regenerate the lines with `catalyst squidconf`")
	default:
		e.say(true, "no feed line arrived", reloadTip)
	}
	if e.Conf.UsesICAP(e.Options) {
		if err := e.get(ctx, "https://", path); err != nil {
			e.say(true, fmt.Sprintf("the https probe failed (%v)", err), reloadTip+". A service that was down is asked again within 30 s")
		} else {
			e.ok("an https probe through Squid was served by catalyst, over ICAP")
		}
	}
	return after, nil
}

func (e *Doctor) get(ctx context.Context, scheme, path string) error {
	client := e.client()
	defer client.Close()
	resp, err := client.Get(ctx, weburl.URL(scheme+accesslog.ProbeHost+path), http.Header{})
	if err == nil && string(resp.Body) != path {
		err = fmt.Errorf("status %d", resp.Status)
	}
	return err
}

func (e *Doctor) awaitLine(ctx context.Context, before *admin.Status) (*admin.Status, error) {
	for giveUp := time.Now().Add(patience); ; time.Sleep(patience / 100) {
		after, err := e.Engine.Status(ctx)
		if err != nil || after.Feed.Lines > before.Feed.Lines || time.Now().After(giveUp) {
			return after, err
		}
	}
}

// squidVersion reads the Server field of the error that Squid gives for what it lacks. It may be hidden.
func (e *Doctor) squidVersion(ctx context.Context) string {
	client := e.client()
	defer client.Close()
	header := request.PolicyHeader()
	header.Set("Cache-Control", "only-if-cached")
	resp, err := client.Get(ctx, absent, header)
	if err != nil {
		return ""
	}
	_, version, _ := strings.Cut(resp.Header.Get("Server"), "squid/")
	return version
}

func (e *Doctor) client() *httpclient.Client {
	return &httpclient.Client{Route: httpclient.Route{Proxy: &url.URL{Host: e.Options.Squid}, InClear: true}, MaxBody: 1 << 20, Timeout: patience}
}
