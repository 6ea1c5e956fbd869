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

func (prefetch) Traits() Traits { return Traits{Priced: true, Prefetch: true} }

func (prefetch) Sources(j *Job) Sources {
	needsStore := slices.ContainsFunc(j.e.cfg.SourceChoosers, func(c SourceChooser) bool { return c.NeedsStore(j) })
	return Sources{Store: true, Squid: !needsStore}
}

func (prefetch) Check(j *Job, now time.Time) reason.Reason {
	// Under the first release's Squid lines, every request for a page with a query looks like a reload to a sibling.
	// An admin who allows it may have changed refresh_pattern.
	if _, hasQuery := j.URL.Query(); hasQuery && j.Kind == pagelinks.Page && !j.URL.Secure() && j.squid().hidesReloads &&
		!j.e.cfg.Rules.Allow.Match(j.URL) {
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
	j.Follow(r.Links, cfg.ImagesFor(j.URL), func(to weburl.URL) reason.Reason { return j.e.pageRule(to, j.batch.site) })
	if r.Links != nil && r.Links.Redirect == "" && r.Why != reason.Budget && j.Kind == pagelinks.Page {
		for _, hook := range cfg.PageHooks {
			hook.LinkedPage(j, r.Links)
		}
	}
}

// admit asks the budgets about a job that is priced.
func (j *Job) admit() bool {
	if !j.traits.Priced || j.admitted || len(j.e.cfg.Budgets) == 0 {
		return true
	}
	stale, held := j.e.cache.Held(j.URL)
	c := Candidate{
		Target: j.Target, Site: j.batch.site, Access: j.Client.Access, Chance: float64(j.chance), Opened: j.traits.LinksOnly,
		CopyLeft: j.copyLeft, Together: j.together, NeedsStore: !j.purpose.Sources(j).Squid,
		Renewal: held && stale.Is(httpcache.Validator), ContentKnown: j.NeedsLinks() && j.e.lastResources(j.URL) != nil,
	}
	j.admitted = !slices.ContainsFunc(j.e.cfg.Budgets, func(b Budget) bool { return !b.Admits(c) })
	return j.admitted
}

// overBudget refuses a job, with any links from an earlier reading. A page that costs too much may yet have resources
// that are worth their bytes.
func (j *Job) overBudget() Result {
	result := refused(reason.Budget)
	_, robotsKnown := j.e.robots.Lookup(j.URL) // A known refusal has ended the job already.
	if links := j.e.lastResources(j.URL); links != nil && links.Redirect == "" && j.traits.Prefetch && robotsKnown {
		result.Links = links
	}
	return result
}
