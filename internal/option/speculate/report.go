package speculate

import (
	"cmp"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/observe/offer"
	"github.com/catalyst/catalyst/internal/observe/views"
)

const maxUnspelled = 100

// Stats counts what browsers did with the rules. Its JSON names must not change between releases.
type Stats struct {
	Rules   []string `json:"rules"`
	Pages   uint64   `json:"pages"` // Pages counts the page views that were given links to prefetch.
	Made    uint64   `json:"made"`
	Used    uint64   `json:"used"`
	Bytes   int64    `json:"bytes"`   // The prefetches took these from origins.
	Refused uint64   `json:"refused"` // Refused counts prefetches of a URL that was not offered, such as a redirect's target.

	// NotOffered counts the links that were left out, on the pages that were read, and the prefetches that were refused.
	NotOffered reason.Counts `json:"not_offered"`
	// ClicksMissed counts the clicks within a listed origin whose page had not been prefetched.
	ClicksMissed reason.Counts `json:"clicks_missed"`
	Unspelled    []Unspelled   `json:"unspelled"` // The most clicked comes first.
}

// Unspelled is a rule that covers links which users click on, but does not spell the keys of their query.
type Unspelled struct {
	Rule   string `json:"rule"`
	Add    string `json:"add"` // Add is a rule that does spell them.
	Clicks uint64 `json:"clicks"`
}

// Stats returns the counts so far, or nil if nothing is listed.
func (o *Option) Stats() *Stats {
	const shown = 5
	stats := o.stats
	if stats.Rules = o.cfg.Load().Listed.Rules; len(stats.Rules) == 0 {
		return nil
	}
	stats.Pages, stats.Refused = o.ruled.Load(), o.refused.Load()
	stats.NotOffered, stats.ClicksMissed, stats.Unspelled = o.notOffered.Counts(), o.clicksMissed.Counts(), []Unspelled{}
	for _, u := range o.unspelled.All() {
		stats.Unspelled = append(stats.Unspelled, u.Unspelled)
	}
	slices.SortFunc(stats.Unspelled, func(a, b Unspelled) int { return cmp.Or(cmp.Compare(b.Clicks, a.Clicks), cmp.Compare(a.Add, b.Add)) })
	stats.Unspelled = stats.Unspelled[:min(len(stats.Unspelled), shown)]
	return &stats
}

// unspelledOn is an Unspelled with its registrable domain, by which it is forgotten.
type unspelledOn struct {
	Unspelled
	site string
}

// countLinks counts the links of a page that its browser is not offered.
func (o *Option) countLinks(content *pagelinks.List, verdicts []pagelinks.Verdict) {
	for _, v := range verdicts {
		if v.Reason != reason.None {
			o.notOffered.Add(v.Reason, 1)
		}
	}
	if content == nil {
		return
	}
	for why, n := range content.Skips {
		if why == reason.Query { // These links, and those of closed menus, have had a verdict.
			n -= uint64(len(content.Queries))
		}
		if why == reason.Hidden {
			n -= min(n, uint64(len(content.ClosedMenus)))
		}
		if why != reason.SamePage && why != reason.NotHTTP {
			o.notOffered.Add(why, n)
		}
	}
}

// countMissedClick counts why a click's page had not been prefetched, by asking what would have become of a prefetch.
func (o *Option) countMissedClick(r views.Request) {
	cfg := o.cfg.Load()
	_, why := o.check(offer.Key{Client: r.Client, URL: r.URL}, r.From)
	if why == reason.NotListed && !o.engine.Config().NoLearning.Has(r.Client) {
		o.countUnspelled(r.URL)
	} else if why == reason.None && !cfg.Listed.Has(r.From) {
		why = reason.NoRules
	}
	o.clicksMissed.Add(cmp.Or(why, reason.NoPointer), 1)
}

func (o *Option) countUnspelled(u weburl.URL) {
	if rule, better := o.cfg.Load().Listed.Unspelled(u); rule != "" {
		known, _ := o.unspelled.Get(better)
		o.unspelled.Put(better, unspelledOn{Unspelled{rule, better, known.Clicks + 1}, strings.Clone(u.Site())})
	}
}
