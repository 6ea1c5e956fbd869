package replay

import (
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/operate/wiring"
)

const (
	hitTakes    = 2 * time.Millisecond
	rankedBytes = 8 << 20
)

// tally is what a run counts.
type tally struct {
	requests, cached, prefetched, partial, staleInSquid int64
	covered, servableClicks, servedClicks               int64
	demandBytes, usedBytes, used                        int64
	waited, clickWaited                                 float64 // Times are in seconds.
	linkedKnown                                         float64
	engine                                              engine.Stats
	mile                                                lastMileTally
	sites                                               siteTallies

	// These assume a perfect predictor, which fetches every click and nothing else. Only Squid alone counts them.
	perfectHits   int64
	perfectWaited float64
}

// run plays the log's requests against one setting.
type run struct {
	*world
	tally
	engine   *engine.Engine // engine is nil for Squid alone, unless that ranks links.
	alone    bool
	history  *sharedHistory
	link     *lastMileLinks // link is nil if no last mile is modelled.
	number   int            // number is unique within a pass.
	record   accesslog.Record
	ticked   time.Time
	rankings *rankings
}

// leading is the number of the run of Squid alone. A dry run beside it ranks links for the others.
const leading = 0

func (r *Replay) newRun(point Setting, number int) *run {
	n := &run{world: newWorld(r), number: number, alone: number == leading, tally: tally{sites: siteTallies{}}}
	if mile := r.cfg.Model.LastMile; mile.Rate > 0 {
		n.link = newLastMileLinks(mile)
	}
	s := r.settingsAt(point)
	learning := s.Learning(s.Policy)
	parts := wiring.Parts{
		World: n.world, Store: n.store, History: predict.New(learning), MeterOnlyForBudget: true, UplinkChanged: func(bool) {},
		Used:       func(u weburl.URL) { n.engine.Used(u) },
		LinkReader: func(pagelinks.Extractor) request.LinkReader { return n.web },
	}
	n.history = newSharedHistory(parts.History)
	switch {
	case n.alone:
		s.DryRun, s.Warm, s.ParentProxy = true, false, nil
		parts.Ranker = leader{n.history}
	case !s.Hints && s.HoardPages == 0: // Those ask a history for more than rankings.
		parts.Ranker = follower{n.history, container.NewHashedLRU[weburl.URL, struct{}](maxPending)}
	}
	if learning.Parts != 0 && !n.alone {
		n.rankings = &rankings{most: 2 * s.Links, byView: container.NewLRU[view, []pagelinks.Target](rankedBytes)}
		parts.Extra = []engine.Option{n.rankings}
	}
	if !n.alone {
		parts.Extra = append(parts.Extra, n.sites)
	}
	n.system = wiring.New(parts, s)
	if !n.alone || learning.Parts != 0 {
		n.engine = n.system.Engine
	}
	return n
}

func (n *run) finish() tally {
	n.runTo(n.now.Add(time.Hour), n.dispatch)
	if !n.alone {
		n.tally.engine = n.engine.Stats()
	}
	if n.link != nil {
		n.mile = n.link.lastMileTally
	}
	n.linkedKnown = 1 - ratio(n.pages-n.pagesKnown, n.pages)
	return n.tally
}
