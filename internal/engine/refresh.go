package engine

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/parser"
)

// track tells the long-term planner of a person's request.
func (e *Engine) track(r *accesslog.Record) {
	planner := e.cfg.Planner
	if r.Method != http.MethodGet || r.Status != http.StatusOK && r.Status != http.StatusNotModified ||
		r.Authorization || r.Purpose != "" || r.Error != "" || predict.Crawler(r.UserAgent) || !e.cfg.Mesh.Owns(r.URL.Site()) {
		return
	}
	if hit := r.SquidHit() || r.CatalystHit(); r.Status == http.StatusOK && (!hit || !planner.Knows(r.URL)) {
		meta, why := r.Assess(httpcache.OnceOff)
		if why == reason.None && r.Page() {
			why = cmp.Or(e.cfg.Rules.Page(r.URL, r.URL.Site()), e.veto(r))
		} else if why == reason.None {
			why = e.cfg.Rules.Resource(r.URL)
		}
		// Only what the origin calls shared: a guess at a lifetime is no reason to fetch for ever.
		if why == reason.None && meta.Is(httpcache.Explicit) {
			planner.Describe(r.URL, meta, r.Size, browser(r))
		} else if r.Cookies() != cookies.Other {
			planner.Remove(r.URL)
		}
	}
	planner.Requested(r.URL, r.Client, e.world.Now())
	e.refresh()
}

// veto returns what the markup of the referring page says against a page, if that is known.
func (e *Engine) veto(r *accesslog.Record) reason.Reason {
	from, _ := weburl.Key(r.Referer)
	if kept, ok := e.outlines.Get(from); ok {
		return kept.Excluded.Against(r.URL)
	}
	return reason.None
}

// browser copies what a prefetch repeats of a request, since each string of r holds on to the whole line.
func browser(r *accesslog.Record) request.Client {
	return request.Client{
		UserAgent: strings.Clone(r.UserAgent), Accept: strings.Clone(r.Accept),
		Language: strings.Clone(r.AcceptLanguage), Encoding: strings.Clone(r.AcceptEncoding), Squid: r.Squid,
	}
}

// refresh starts the renewals that are due, behind all other work.
func (e *Engine) refresh() {
	if e.cfg.Planner == nil { // any more
		return
	}
	now := e.world.Now()
	o, next := e.cfg.Planner.Next(now)
	for ; o != nil; o, next = e.cfg.Planner.Next(now) {
		r := e.newRound(o.URL, new(o.Browser))
		t := pagelinks.Target{URL: o.URL, Kind: parser.Image}
		if o.Page {
			t.Kind = pagelinks.Page
		}
		j := r.newJob(&group{round: r}, t, priority(classRenewal, 0, 0))
		j.Revalidate = true
		j.advance()
	}
	if !next.IsZero() && (!e.wake.After(now) || next.Before(e.wake)) {
		e.wake = next
		e.world.After(next.Sub(now), e.refresh)
	}
}

// renewed gives up on an object that could not be renewed, until a user gets it again.
func (e *Engine) renewed(u weburl.URL, out request.Outcome) {
	if e.stats.Refreshes++; e.cfg.Planner == nil {
		return
	}
	if out.Why == reason.None && !httpcache.IsRedirect(out.Status) {
		e.cfg.Planner.Renewed(u, out.Expires, out.Bytes, e.world.Now())
	} else {
		e.cfg.Planner.Remove(u)
	}
}
