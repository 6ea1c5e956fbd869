package replay

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

type lastPage struct {
	url     weburl.URL
	at      time.Time
	clicked bool
	slowest time.Duration // No resource of the page has taken longer so far.
}

type view struct {
	client netip.Addr
	page   uint64
}

// isFrame reports whether a page that the log does not mark as a frame is likely to be one, such as an advert. It is if
// it comes from another site while the client's last page is loading, and names no other page as its Referer.
func (n *run) isFrame(r *accesslog.Record) bool {
	const loading = 2 * time.Second
	if r.Destination != "" || !r.View() {
		return false
	}
	last, _ := n.last.Peek(r.Client)
	return last != nil && n.now.Sub(last.at) < loading && r.URL.Site() != last.url.Site() &&
		(!n.web.survey.referers || strings.HasPrefix(r.Referer, last.url.Origin()+"/"))
}

// follow keeps track of visits and counts clicks. It reports whether the request is a click, or is for a
// resource of a page that was clicked on.
func (n *run) follow(r *accesslog.Record, o *object, servable bool) bool {
	last, _ := n.last.Get(r.Client)
	if last == nil || n.now.Sub(last.at) > predict.VisitGap {
		last = &lastPage{}
	}
	if !r.View() {
		return last.clicked
	}
	n.views++
	if o != nil && o.saved {
		n.viewsKnown++
	}
	from, _ := weburl.Key(r.Referer)
	if !n.web.survey.referers && last.url != r.URL {
		from = last.url
	}
	clicked := from != "" || r.Referer != ""
	if clicked && !n.web.cfg.Settings.Rules.AnySite && (from == "" || from.Site() != r.URL.Site()) {
		clicked = false // No link to another site is ever fetched.
		n.arrivals++
	}
	n.last.Put(r.Client, &lastPage{weburl.URL(strings.Clone(string(r.URL))), n.now, clicked, 0})
	if !clicked {
		return false
	}
	n.clicks++
	if !n.alone && from != "" && n.covers(n.chosen(r.Client, from), r.URL) {
		n.covered++
		if servable {
			n.servableClicks++
		}
	}
	return true
}

// waitAfterClick counts a part of a clicked page. A browser asks for the resources together, so only the slowest counts.
func (n *run) waitAfterClick(r *accesslog.Record, takes time.Duration) {
	if last, _ := n.last.Peek(r.Client); !r.View() {
		takes, last.slowest = max(takes-last.slowest, 0), max(takes, last.slowest)
	}
	n.clickWaited += takes.Seconds()
}

// chosen returns the ranking that was made when the client opened the page, and so before the click.
func (n *run) chosen(client netip.Addr, page weburl.URL) []pagelinks.Target {
	if n.ranked != nil {
		links, _ := n.ranked.byView.Get(view{client, id(page)})
		return links
	}
	if list := n.web.get(page, pagelinks.Page).links; list != nil {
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
		r.byView.PutCost(view{ranking.Client, id(ranking.Page)}, links, 150+24*len(links))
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
