package engine

import (
	"net/http"
	"net/netip"
	"strings"

	"github.com/catalyst/catalyst/internal/accesslog"
	"github.com/catalyst/catalyst/internal/httpcache"
	"github.com/catalyst/catalyst/internal/intake"
	"github.com/catalyst/catalyst/internal/outline"
	"github.com/catalyst/catalyst/internal/predict"
	"github.com/catalyst/catalyst/internal/reason"
	"github.com/catalyst/catalyst/internal/weburl"
	"github.com/catalyst/catalyst/parser"
)

// track tells the long-term planner of a person's request.
func (e *Engine) track(r *accesslog.Record) {
	planner := e.cfg.Planner
	if r.Method != http.MethodGet || r.Status != http.StatusOK && r.Status != http.StatusNotModified ||
		r.Authorization || r.Purpose != "" || r.Error != "" || predict.Crawler(r.UserAgent) {
		return
	}
	if hit := r.SquidHit() || r.CatalystHit(); r.Status == http.StatusOK && (!hit || !planner.Knows(r.URL)) {
		meta, why := assess(r)
		if why == reason.None && r.Page() {
			why = e.cfg.Rules.Page(r.URL, r.URL.Site())
		} else if why == reason.None {
			why = e.cfg.Rules.Resource(r.URL)
		}
		// Only what the origin calls shared: a guess at a lifetime is no reason to fetch for ever.
		if why == reason.None && meta.Is(httpcache.Explicit) {
			planner.Describe(r.URL, meta, r.Size, browser(r))
		} else if !r.Cookie {
			planner.Remove(r.URL)
		}
	}
	planner.Requested(r.URL, r.Client, e.world.Now())
	e.refresh()
}

// browser copies what a prefetch repeats of a request, since each string of r holds on to the whole line.
func browser(r *accesslog.Record) intake.Reader {
	return intake.Reader{
		UserAgent: strings.Clone(r.UserAgent), Accept: strings.Clone(r.Accept),
		Language: strings.Clone(r.AcceptLanguage), Encoding: strings.Clone(r.AcceptEncoding),
	}
}

// refresh starts the renewals that are due, behind all other work.
func (e *Engine) refresh() {
	now := e.world.Now()
	o, next := e.cfg.Planner.Next(now)
	for ; o != nil; o, next = e.cfg.Planner.Next(now) {
		r := e.newRound(o.URL, new(o.Browser))
		j := &Job{round: r, group: &group{round: r}, Priority: priority(classRenewal, 0, 0)}
		j.Order = intake.Order{Target: outline.Target{Kind: parser.Image}, Reader: r.reader, Renew: true}
		if o.Page {
			j.Kind = outline.Page
		}
		j.aim(o.URL)
		j.advance()
	}
	if !next.IsZero() && (!e.wake.After(now) || next.Before(e.wake)) {
		e.wake = next
		e.world.After(next.Sub(now), e.refresh)
	}
}

// renewed gives up on an object that could not be renewed, until a user gets it again.
func (e *Engine) renewed(u weburl.URL, out intake.Outcome) {
	if e.stats.Refreshes++; out.Why == reason.None && !outline.IsRedirect(out.Status) {
		e.cfg.Planner.Renewed(u, out.Expires, out.Bytes, e.world.Now())
	} else {
		e.cfg.Planner.Remove(u)
	}
}

// ForgetClient drops what memory holds of a client's last pages.
func (e *Engine) ForgetClient(client netip.Addr) {
	for key := range e.readers.All() {
		if key.client == client {
			e.readers.Remove(key)
		}
	}
}

// ForgetSite stops keeping a registrable domain's objects fresh.
func (e *Engine) ForgetSite(site string) {
	if e.cfg.Planner != nil {
		e.cfg.Planner.ForgetSite(site)
	}
}
