package diagnose

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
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
		d.say(true, fmt.Sprintf("Squid does not answer at %s (%v)", d.Options.Squid, err), "Start it, or correct catalyst's setting `squid`")
		return
	}
	if !d.Conf.AnswersICP() {
		return
	}
	if _, answered := squid.Has(ctx, absent); !answered {
		d.say(false, "Squid does not answer ICP at "+d.Options.SquidICP+", so catalyst asks it over HTTP, which costs more",
			"Check --squid-icp and icp_access")
	}
}

// confirmFetches checks that the running Squid has the lines for --through-squid.
func (d *Doctor) confirmFetches(ctx context.Context) {
	through := httpclient.ThroughSquid{Client: d.client()}
	defer through.Close()
	if err := through.Confirm(ctx); err != nil {
		d.say(true, fmt.Sprintf("catalyst cannot fetch through Squid (%v)", err), reloadTip)
	} else {
		d.ok("catalyst's fetches go through Squid, and its policy applies to them")
	}
}

// probeAllowed reports whether Squid's access rules let a probe in.
func (d *Doctor) probeAllowed(ctx context.Context) bool {
	client := d.client()
	defer client.Close()
	resp, err := client.Get(ctx, absent, http.Header{"Cache-Control": {"only-if-cached"}})
	refused := err == nil && isRefusal(resp.Status)
	if refused {
		d.sayRefused(resp.Status)
	}
	return !refused
}

// isRefusal reports whether a status, for anything but the probe's own object, is that of a block page.
func isRefusal(status int) bool {
	return status == http.StatusForbidden || status < http.StatusBadRequest
}

// sayRefused is only a warning, since a policy that stops the probe shows nothing to be wrong.
func (d *Doctor) sayRefused(status int) {
	d.say(false, fmt.Sprintf("Squid or a filter answers a probe with status %d, so the running pair cannot be checked", status),
		"Let this host request "+accesslog.ProbeHost+", which cannot exist. Or open a few pages, and see `catalyst status`")
}

// statusError is the status of a response that was not the probe's object.
type statusError int

func (s statusError) Error() string { return fmt.Sprint("status ", int(s)) }

// probe asks Squid for an object that only catalyst has, and returns the daemon's report afterwards.
func (d *Doctor) probe(ctx context.Context, before *admin.Status) (*admin.Status, error) {
	path, err := d.Engine.Probe(ctx)
	if err != nil {
		return nil, err
	}
	// A Squid that has found catalyst dead tries it again only when a request comes.
	failure := d.retry(ctx, "http://", path)
	if status, answered := errors.AsType[statusError](failure); answered && isRefusal(int(status)) {
		d.sayRefused(int(status))
		return before, nil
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
		d.say(true, fmt.Sprintf("the probe failed (%v): no ICP query arrived", failure),
			reloadTip+". A peer that was down is asked again within 10 s")
	default:
		d.say(true, fmt.Sprintf("the probe failed (%v): catalyst said HIT, but Squid did not fetch it", failure),
			"Check that cache_peer has the HTTP port of "+d.Options.HTTP)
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
	if d.Conf.UsesHelper() {
		return d.probeHelper(ctx, path, after)
	}
	return after, nil
}

// probeHelper asks for the probe over https, and says at which of the helper's steps that fails.
func (d *Doctor) probeHelper(ctx context.Context, path string, before *admin.Status) (*admin.Status, error) {
	failure := d.retry(ctx, "https://", path) // The first request also starts the helper.
	after, err := d.Engine.Status(ctx)
	if err != nil {
		return nil, err
	}
	was, now := before.Helper, after.Helper
	failed := func(why reason.Reason) bool { return now.Failed[why] > was.Failed[why] }
	problem := fmt.Sprintf("the https probe failed (%v): ", failure)
	switch {
	case failure == nil:
		d.ok("an https probe through Squid and its filters was served by catalyst, through the helper")
	case now.Requests == was.Requests:
		d.say(true, problem+"no question came from the helper",
			reloadTip+". Squid's user must be able to run the program in store_id_program, and cache.log says if it cannot")
	case failed(reason.ChangedField):
		d.say(true, problem+"a filter changes the fields of requests, so a prefetched page may not be the right one",
			"Turn that off in the filter. If no site acts on the change, regenerate the lines with --despite icap_service")
	case failed(reason.Filtered):
		d.say(true, problem+"a filter changes the response or its Cache-Control, or takes over 5 s",
			"catalyst serves only what your filters leave as it is. If they change every page, use --warm")
	default:
		d.say(true, problem+"Squid did not take catalyst's load, or did not keep it", reloadTip)
	}
	return after, nil
}

// retry is get, repeated for a while until it succeeds.
func (d *Doctor) retry(ctx context.Context, scheme, path string) (failure error) {
	for giveUp := time.Now().Add(timeout); ; time.Sleep(timeout / 10) {
		if failure = d.get(ctx, scheme, path); failure == nil || time.Now().After(giveUp) || ctx.Err() != nil {
			return failure
		}
	}
}

func (d *Doctor) get(ctx context.Context, scheme, path string) error {
	client := d.client()
	defer client.Close()
	resp, err := client.Get(ctx, weburl.URL(scheme+accesslog.ProbeHost+path), http.Header{"Accept-Encoding": {"gzip"}})
	if err == nil && string(resp.Body) != path {
		err = statusError(resp.Status)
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
		d.say(true, fmt.Sprintf("Squid's clock is %s off this host's, so its feed cannot be trusted", time.Since(date).Abs().Round(time.Second)),
			"Keep both hosts in time, as with NTP")
	}
	_, version, _ = strings.Cut(resp.Header.Get("Server"), "squid/")
	return version
}

func (d *Doctor) client() *httpclient.Client {
	return &httpclient.Client{Route: httpclient.Route{Proxy: &url.URL{Host: d.Options.Squid}, InClear: true},
		MaxBody: 1 << 20, Timeout: timeout}
}
