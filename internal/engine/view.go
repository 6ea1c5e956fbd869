package engine

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	maxFrames  = 16
	maxQueried = 1024
)

// browserKey tells apart the people behind one address, as far as a log can.
type browserKey struct {
	client netip.Addr
	agent  string
}

// pageView is the part of a batch that is remembered after its jobs have ended.
type pageView struct {
	page     weburl.URL
	began    time.Time
	over     bool     // The client has opened another page.
	replaced bool     // It began with an ICP query, and the log has since reported the same request.
	read     bool     // The page's frames are known.
	frames   []uint64 // These are hashes of their URLs, so that a view has a fixed size.
	screen   screenGuess
}

func (v *pageView) recordFrames(urls []string) {
	v.read = true
	for _, frame := range urls[:min(len(urls), maxFrames)] {
		v.frames = append(v.frames, xxhash.Sum64String(frame))
	}
}

// mayEmbed reports whether the next page in the log is likely a frame that this one's
// HTML has not shown: it came before that was read, or from another site.
func (v *pageView) mayEmbed(r *accesslog.Record, now time.Time) bool {
	const loading = 3 * time.Second
	return r.Destination == "" && now.Sub(v.began) < loading && strings.HasPrefix(r.Referer, v.page.Origin()+"/") &&
		(!v.read || r.URL.Site() != v.page.Site())
}

// observeView starts the batch for a page that a user has opened, and ends that of their previous page.
func (e *Engine) observeView(r *accesslog.Record) {
	client, page := request.BrowserOf(r), weburl.URL(strings.Clone(string(r.URL)))
	client.Addr, client.Access = r.Client, e.cache.CookieRule.LoggedAccess(r, e.Now())
	key, opened := browserKey{client.Addr, client.UserAgent}, &openedPage{Batch: e.newBatch(page, &client)}
	personal, ours := r.Personal(), e.cfg.Mesh.Owns(opened.site)

	// Over plain HTTP no header tells a frame from a page.
	last, known := e.lastViews.Get(key)
	opened.screen = firstScreenGuess(key.agent)
	if known {
		opened.screen.scores = last.screen.scores
	}
	switch {
	case known && slices.Contains(last.frames, xxhash.Sum64String(string(page))):
		return
	case known && last.mayEmbed(r, opened.began): // It gets a batch, but its parent's goes on.
	case client.Addr.IsValid():
		if known {
			last.over = true
		}
		const overhead = 300 + 8*maxFrames + 8*maxScreenImages
		e.lastViews.PutCost(key, opened.pageView, overhead+len(key.agent)+len(page))
		if ours {
			opened.place = e.learn(r, page, personal)
		}
	}

	opened.validator = r.Validator()
	opened.expectLinksLike(r)
	opened.private = personal && r.Status == http.StatusOK && fetchableIfPrivate(r, client.Access)
	if r.Status != http.StatusOK || personal && (!opened.private || e.cache.Level() < httpcache.OncePrivate) {
		opened.noFetch = reason.Personal
	}
	if ours && e.cfg.Links > 0 {
		opened.newJob(evidenceLikely(r)).advance()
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
	case e.cfg.Links == 0 || e.queried[u] != nil || !e.cfg.Mesh.Owns(u.Site()) || e.pageRule(u, u.Site()) != reason.None:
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

// ForgetClient drops what memory holds of a client's last pages.
func (e *Engine) ForgetClient(client netip.Addr) {
	for key := range e.lastViews.All() {
		if key.client == client {
			e.lastViews.Remove(key)
		}
	}
}
