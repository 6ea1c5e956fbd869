package engine

import (
	"slices"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/hints"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// Hints returns the pages that the response to a navigation is to name.
func (e *Engine) Hints(r httpcache.Request, access httpcache.Access) []weburl.URL {
	now := e.world.Now()
	o := e.outline(r.URL, now)
	if e.cfg.Hints == nil || o == nil || e.cfg.DryRun {
		return nil
	}
	ranked := o.Links
	if h := e.cfg.History; h != nil {
		view := predict.View{Client: r.Client, Agent: r.Header.Get("User-Agent"), Referer: r.Header.Get("Referer"), URL: r.URL, At: now}
		choices := h.Rank(h.Foresee(view), o)
		ranked = nil
		for _, c := range choices[:min(len(choices), hints.Window)] {
			if slices.ContainsFunc(o.Links, func(t pagelinks.Target) bool { return t.URL == c.URL }) {
				ranked = append(ranked, c.Target)
			}
		}
	}
	var likeliest []weburl.URL
	for _, t := range ranked[:min(len(ranked), hints.Window, e.cfg.Links)] {
		if answer, _ := e.permits.Lookup(t.URL); answer.Why == reason.None && !e.cfg.Rules.Deny.Match(t.URL) {
			likeliest = append(likeliest, t.URL)
		}
	}
	links := hints.Choose(r, likeliest, e.world.Held, access, now)
	e.cfg.Hints.Offer(r, links, now)
	return links
}

// hintable reports whether the job's page is likely to be hinted. Only a copy in
// the store can be, and the likeliest pages are just those that Squid has already.
func (j *Job) hintable() bool {
	return j.e.cfg.Hints != nil && !j.opened() && j.Kind == pagelinks.Page && j.rank <= hints.Most && !j.ThroughSquid && j.URL.Origin() == j.page.Origin()
}

// observeHints reports whether a line is a push, which is neither a request of a user's nor a hit.
func (e *Engine) observeHints(r *accesslog.Record) (push bool) {
	if e.cfg.Hints == nil || r.URL == "" {
		return false
	}
	push, opened := e.cfg.Hints.Observe(r, e.world.Now())
	if opened == nil {
		return push
	}
	if e.measureLine(opened, httpcache.NoCookies); r.View() { // the reader has left it already
		e.learn(opened, opened.URL, false)
	} else {
		e.act(opened)
	}
	return false
}
