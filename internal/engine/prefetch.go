package engine

import (
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

// prefetch is the purpose of a chosen link, and of its resources.
type prefetch struct{}

func (prefetch) Sources(j *Job) Sources {
	needsStore := slices.ContainsFunc(j.e.cfg.SourceChoosers, func(c SourceChooser) bool { return c.NeedsStore(j) })
	return Sources{Store: true, Squid: !needsStore}
}

func (prefetch) Check(j *Job, now time.Time) reason.Reason {
	// Every request for such a page would look like a reload. An admin who allows it may have changed refresh_pattern.
	if _, hasQuery := j.URL.Query(); hasQuery && j.Kind == pagelinks.Page && !j.URL.Secure() && j.squid().hidesReloads && !j.e.cfg.Rules.Allow.Match(j.URL) {
		return reason.Query
	}
	return j.CheckSpeculative(now)
}

func (prefetch) Finish(j *Job, r Result) {
	if r.Fetched() && (r.Meta.Is(httpcache.Once) || r.Why == reason.Cookies) {
		j.recordOwnCopy(r.Outcome)
	} else {
		j.RecordSpeculative(r)
	}
	cfg := &j.e.cfg
	j.Follow(r.Links, cfg.Images, func(to weburl.URL) reason.Reason { return j.e.pageRule(to, j.batch.site) })
	if r.Links != nil && r.Links.Redirect == "" && j.Kind == pagelinks.Page {
		for _, hook := range cfg.PageHooks {
			hook.LinkedPage(j, r.Links)
		}
	}
}
