package replay

import (
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/views"
)

type view struct {
	browser views.Browser
	page    uint64
}

// countClick counts a page view that the run had predicted.
func (n *run) countClick(l *line, servable func() bool) {
	if n.alone || !l.view || l.click == nil || l.click.from == "" || !n.covers(n.chosen(l.browser, l.click.from), l.URL) {
		return
	}
	n.covered++
	if servable() {
		n.servableClicks++
	}
}

// waitAfterClick counts a part of a clicked page, by the same rule as the running engine. Only the slowest resource that
// is not lazy counts, and only as far as it outlasts the browser's own work.
func (n *run) waitAfterClick(l *line, takes time.Duration) {
	if slowest := &l.click.slowest[n.number]; !l.view {
		if takes -= views.RenderTime; takes <= *slowest {
			return
		}
		if _, lazy := l.click.content.Image(l.URL); lazy {
			return
		}
		takes, *slowest = takes-*slowest, takes
	}
	n.clickWaited += takes.Seconds()
	n.sites.of(l.click.site).clickWaited += takes.Seconds()
}

// chosen returns the ranking that was made when the client opened the page, and so before the click.
func (n *run) chosen(b views.Browser, page weburl.URL) []pagelinks.Target {
	if n.rankings != nil {
		links, _ := n.rankings.byView.Get(view{b, id(page)})
		return links
	}
	if list := n.web.get(page, pagelinks.Page, withLinks).links; list != nil {
		return list.Links
	}
	return nil
}

// rankings is an engine option that remembers each page view's best links.
type rankings struct {
	most   int
	byView *container.LRU[view, []pagelinks.Target]
}

func (r *rankings) Plug(h *engine.Hooks) { h.RankObservers = append(h.RankObservers, r) }

func (r *rankings) Ranked(ranking engine.Ranking) {
	if !ranking.UnreadPrivate {
		links := slices.Clone(ranking.Links[:min(len(ranking.Links), r.most)])
		r.byView.PutCost(view{ranking.Browser, id(ranking.Page)}, links, 150+24*len(links))
	}
}

// covers reports whether u is among the links that a page view takes from a ranking. Links that their site is
// known to refuse do not count.
func (n *run) covers(ranked []pagelinks.Target, u weburl.URL) bool {
	left := n.engine.Config().Links
	for _, t := range ranked {
		switch {
		case left == 0:
			return false
		case n.engine.SiteRefusal(t.URL) != reason.None:
		case t.URL == u:
			return true
		default:
			left--
		}
	}
	return false
}
