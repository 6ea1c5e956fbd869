package engine

import (
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/views"
)

const maxQueried = 1024

// pageView is the part of a batch that is remembered after its jobs have ended.
type pageView struct {
	browser  views.Browser
	page     weburl.URL
	began    time.Time
	over     bool // The client has opened another page.
	replaced bool // The view began with an ICP query, and the log has since reported the same request.
	screen   screenGuess
}

// observeView starts the batch for a page that a user has opened, and ends that of their previous page. A likely frame
// gets a batch too, in case it was a quick click, but its parent's batch goes on.
func (e *Engine) observeView(r views.Request) {
	client, page := request.BrowserOf(r.Record), weburl.URL(strings.Clone(string(r.URL)))
	client.Addr, client.Access = r.Client, e.cache.CookieRule.LoggedAccess(r.Record, e.Now())
	opened := &openedPage{Batch: e.newBatch(page, &client)}
	personal, ours := r.Personal(), e.cfg.Mesh.Owns(opened.site)

	last, known := e.lastViews.Get(r.Browser)
	opened.browser, opened.screen = r.Browser, firstScreenGuess(r.UserAgent)
	if known {
		opened.screen.scores = last.screen.scores
	}
	if r.Kind == views.PageView && r.Client.IsValid() {
		if known {
			last.over = true
		}
		const overhead = 300 + 8*maxScreenImages
		e.lastViews.PutCost(r.Browser, opened.pageView, overhead+len(page))
		if ours {
			opened.place = e.learn(r, page, personal)
		}
	}

	opened.validator = r.Validator()
	opened.expectLinksLike(r.Record)
	opened.private = personal && r.Status == http.StatusOK && fetchableIfPrivate(r.Record, client.Access)
	if r.Status != http.StatusOK || personal && (!opened.private || e.cache.Level(page) < httpcache.OncePrivate) {
		opened.noFetch = reason.Personal
	}
	if ours && e.cfg.LinksFor(page) > 0 {
		opened.newJob(evidenceLikely(r.Record)).advance()
	}
}

// fetchableIfPrivate reports whether --serve-once private lets a personal page be fetched
// for its links. With no cookie to tell the client by, only its URL could make it personal.
func fetchableIfPrivate(r *accesslog.Record, access httpcache.Access) bool {
	return access.Anonymous() && !httpcache.NoStore(r.Header()) && !pagelinks.URLMayHoldToken(r.URL)
}

// ObserveQuery takes an ICP query as a page view, for when there is no log. The user's own request
// has not left yet, so the job looks in Squid's cache for almost 2 s before it goes to the origin.
func (e *Engine) ObserveQuery(u weburl.URL) {
	switch {
	case e.cfg.LinksFor(u) == 0 || e.queried[u] != nil || !e.cfg.Mesh.Owns(u.Site()) || e.pageRule(u, u.Site()) != reason.None:
	case len(e.queried) >= maxQueried:
		e.stats.Unread[reason.Overload]++
	default:
		e.trials.earn(accountOf(u, httpcache.NoCookies), typicalPageSize)
		opened := &openedPage{Batch: e.newBatch(u, &request.Client{Access: httpcache.NoCookies})}
		e.queried[u] = opened.pageView
		j := opened.newJob(false)
		j.polls = []time.Duration{100 * time.Millisecond, 200 * time.Millisecond, 400 * time.Millisecond, time.Second}
		e.After(50*time.Millisecond, j.advance)
	}
}

// ForgetClient has the engine and its options drop what they know of a client.
func (e *Engine) ForgetClient(client netip.Addr) {
	e.tracker.ForgetClient(client)
	e.lastViews.RemoveFunc(func(b views.Browser, _ *pageView) bool { return b.Client == client })
	for _, f := range e.cfg.ClientForgetters {
		f.ForgetClient(client)
	}
}

// ForgetSite has the options drop what they know of a registrable domain.
func (e *Engine) ForgetSite(site string) {
	for _, f := range e.cfg.SiteForgetters {
		f.ForgetSite(site)
	}
}
