package engine

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	maxLoadTimes = 200_000
	// baseLoad is added to every load time, so that small differences reorder nothing.
	baseLoad    = 100 * time.Millisecond
	unknownLoad = 200 * time.Millisecond
)

// learn teaches the history a view, and returns its place.
func (e *Engine) learn(r *accesslog.Record, page weburl.URL, personal bool) *predict.Place {
	if e.cfg.History == nil {
		return nil
	}
	view := predict.View{Client: r.Client, Agent: r.UserAgent, Referer: strings.Clone(r.Referer), URL: page, At: e.world.Now(), Personal: personal}
	return e.cfg.History.Observe(view, func(u weburl.URL) *pagelinks.List {
		kept, _ := e.outlines.Get(u) // even a stale one is what the reader saw
		return kept.List
	})
}

// ranked returns the pages to take, the first to be fetched first, with spares behind them.
func (r *round) ranked(o *pagelinks.List) []pagelinks.Target {
	e := r.e
	limit := r.links + spareLinks
	if e.cfg.History == nil {
		r.showRanking(o.Links)
		if len(o.Links) > limit {
			return slices.Clone(o.Links[:limit]) // so that waiting jobs do not hold on to a huge page
		}
		return o.Links
	}
	choices := e.cfg.History.Rank(cmp.Or(r.place, predict.Nowhere(r.page, r.began)), o)
	e.stats.Skipped.Add(reason.Unlikely, len(o.Links)-len(choices))
	links := make([]pagelinks.Target, min(len(choices), limit))
	for i := range links {
		links[i] = choices[i].Target
	}
	r.showRanking(links)
	chosen := choices[:min(len(choices), r.links)]
	e.schedule(chosen)
	for i, c := range chosen {
		links[i] = c.Target
	}
	if e.cfg.Ranked != nil {
		e.cfg.Ranked(r.reader.Addr, r.page, links)
	}
	return links
}

// schedule orders the chosen pages by probability over load time, which makes
// the expected wait least (Khan and Tao), and puts no child before its parent.
func (e *Engine) schedule(chosen []predict.Choice) {
	urgency := make(map[weburl.URL]float64, len(chosen))
	for _, c := range chosen { // a parent is likelier, and so comes first
		u := float64(c.Probability) / (baseLoad + e.loadTime(c.URL)).Seconds()
		if parent, ok := urgency[c.Parent]; ok {
			u = min(u, parent)
		}
		urgency[c.URL] = u
	}
	slices.SortStableFunc(chosen, func(a, b predict.Choice) int { return cmp.Compare(urgency[b.URL], urgency[a.URL]) })
}

func (e *Engine) loadTime(u weburl.URL) time.Duration {
	if took := cmp.Or(e.loadTimes.Get(string(u)), e.loadTimes.Get(u.Host())); took != nil {
		return *took
	}
	return unknownLoad
}

func (e *Engine) loaded(u weburl.URL, took time.Duration) {
	*e.loadTimes.Ensure(string(u)) = took
	host := e.loadTimes.Ensure(u.Host())
	*host = cmp.Or(*host, took) + (took-cmp.Or(*host, took))/4
}

// Covers reports whether u is among the pages that a round would take from a
// ranked list, as far as their sites are known to allow them.
func (e *Engine) Covers(ranked []pagelinks.Target, u weburl.URL) bool {
	links := pagelinks.PickLinks(ranked, e.cfg.Links)
	for t, ok := links.Next(); ok; t, ok = links.Next() {
		if answer, _ := e.permits.Lookup(t.URL); answer.Why != reason.None {
			links.GiveBack(t.Kind)
		} else if t.URL == u {
			return true
		}
	}
	return false
}
