package engine

import (
	"slices"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/gain"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

func (e *Engine) measureLine(r *accesslog.Record, access httpcache.Access) {
	now := e.world.Now()
	if e.cfg.Meter != nil && r.URL != "" && !r.Own() && !r.Denied() && !Late(r, now) && r.URL.Host() != accesslog.ProbeHost && e.cfg.Mesh.Owns(r.Site()) {
		e.cfg.Meter.Observe(r, access, now)
	}
}

func (e *Engine) measure(f gain.Fetch) {
	if e.cfg.Meter != nil {
		e.cfg.Meter.Fetched(f, e.world.Now())
	}
}

func (j *Job) measure(out request.Outcome) {
	f := gain.Fetch{URL: j.URL, Site: j.site, Access: j.Client.Access, Bytes: out.Bytes, Why: out.Why, Warmed: j.ThroughSquid}
	if j.opened() {
		f.Purpose = gain.Opened
	} else if j.Revalidate || j.Hoard {
		f.Purpose = gain.Renewal
	}
	j.e.measure(f)
}

// allowance returns the number of links that a new round may take.
func (e *Engine) allowance() int {
	switch {
	case e.cfg.DryRun:
		return 0
	case e.cfg.Meter == nil:
		return e.cfg.Links
	default:
		return e.cfg.Meter.Links(e.cfg.Links, e.world.Now())
	}
}

// showRanking gives the meter the links. A dry run first learns what the site and
// the address guard allow, as a fetch would, or it would promise hits that cannot be had.
func (r *round) showRanking(ranked []pagelinks.Target) {
	if r.e.cfg.Meter == nil {
		return
	}
	if r.e.cfg.DryRun && len(ranked) > 0 && r.e.linkRefusal(r.e.world.Now()) == reason.None {
		if _, known := r.e.permits.Lookup(ranked[0].URL); !known {
			later := slices.Clone(ranked)
			r.e.permits.Fetch(ranked[0].URL, func(polite.Permission) { r.showAllowed(later) })
			return
		}
	}
	r.showAllowed(ranked)
}

func (r *round) showAllowed(ranked []pagelinks.Target) {
	links := make([]weburl.URL, 0, gain.MaxLinks)
	for _, t := range ranked {
		if answer, _ := r.e.permits.Lookup(t.URL); answer.Why == reason.None && r.forbidden(t) == reason.None {
			if links = append(links, t.URL); len(links) == gain.MaxLinks {
				break
			}
		}
	}
	r.e.cfg.Meter.Ranked(r.asView(), links, r.links, r.e.world.Now())
}

// showUnread tells the meter of a page that only a higher level of --serve-once would have read.
func (r *round) showUnread(why reason.Reason) {
	if r.e.cfg.Meter != nil && why == reason.Personal && r.private && r.e.cfg.Cache.Level() < httpcache.OncePrivate {
		r.e.cfg.Meter.UnreadPrivate(r.asView())
	}
}

func (r *round) asView() gain.View {
	return gain.View{Client: r.reader.Addr, Page: r.page, Access: r.reader.Access}
}

func (e *Engine) overspent() reason.Reason {
	if e.cfg.Meter != nil && e.cfg.Meter.Overspent() {
		return reason.Budget
	}
	return reason.None
}
