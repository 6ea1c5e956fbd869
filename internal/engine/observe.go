package engine

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/lead"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	backlog    = 10 * time.Second
	maxAwaited = 1024
)

// Late reports whether a line is from Squid's backlog, and no longer news.
func Late(r *accesslog.Record, now time.Time) bool { return now.Sub(r.Time) > backlog }

// Observe takes a line of the log. Access is what its request had, before the line was known.
func (e *Engine) Observe(r *accesslog.Record, access httpcache.Access) {
	if !r.Own() && !Late(r, e.world.Now()) {
		if e.observeLink(r); e.observeHints(r) {
			return
		}
	}
	e.measureLine(r, access)
	e.trials.observe(r, access.Under(e.cfg.Cache.Level()))
	e.act(r)
}

func (e *Engine) act(r *accesslog.Record) {
	switch {
	case r.URL == "":
	case r.Unsafe():
		// RFC 9111, 4.4 asks for it only after a success. Being stricter is not worth a copy that cannot be replaced.
		if meta, _ := e.world.Held(r.URL); r.Status < http.StatusBadRequest || !meta.Is(httpcache.Hoarded) && !e.cfg.Uplink.Down() {
			e.invalidate(r.URL)
		}
	case r.Own() || Late(r, e.world.Now()):
	default:
		if e.squid(r.Squid).observe(r) {
			e.Used(r.URL)
		}
		e.observeLead(r)
		e.dropSuperseded(r)
		if v := e.awaited[r.URL]; v != nil {
			v.over, v.replaced = true, true
		}
		if e.cfg.History != nil && r.URL.Target() == "/robots.txt" {
			e.cfg.History.Robot(r.Client, r.UserAgent, e.world.Now())
		}
		if r.View() {
			e.view(r)
		}
		if e.cfg.Planner != nil {
			e.track(r)
		}
	}
}

// dropSuperseded removes what is older than the origin's answer to an anonymous reader, as after a reload.
func (e *Engine) dropSuperseded(r *accesslog.Record) {
	if r.Method != http.MethodGet || r.Cookies() == cookies.Other || r.Authorization || r.SquidHit() || r.CatalystHit() || r.Error != "" || r.Denied() ||
		!httpcache.Conclusive(r.Status) {
		return
	}
	gone := r.Status != http.StatusOK
	if gone {
		e.cfg.Cache.Copies.Remove(r.URL)
	}
	switch meta, held := e.world.Held(r.URL); {
	case !held || meta.Received >= httpcache.At(r.Time).Add(-r.Elapsed):
	case !gone && !meta.SelectsApartFromCookies(r.RequestHeader()): // it is another variant
	case !gone && !r.Personal() && !meta.Fresh(r.Time) && (meta.Is(httpcache.Hoarded) || e.cfg.Uplink != nil):
		// It is only for when the uplink is down, and then an old copy beats none.
	default:
		e.forget(r.URL)
		e.outlines.Remove(r.URL)
	}
}

func (e *Engine) invalidate(u weburl.URL) {
	for _, j := range e.fetching[u] { // first, so that none is stored after the removal
		j.invalidated.Store(true)
	}
	e.forget(u)
	e.world.Forget(lead.Key(u))
	e.cfg.Cache.Copies.Remove(u)
	e.outlines.Remove(u)
	for _, v := range e.squids {
		v.copies.Remove(u)
	}
}

func (e *Engine) view(r *accesslog.Record) {
	reader, page := browser(r), weburl.URL(strings.Clone(string(r.URL)))
	e.commonest.add(reader)
	reader.Addr, reader.Access = r.Client, e.cfg.Cache.CookieRule.LoggedAccess(r, e.world.Now())
	key, round := readerKey{reader.Addr, reader.UserAgent}, e.newRound(page, &reader)
	personal, ours := r.Personal(), e.cfg.Mesh.Owns(round.site)
	// Over plain HTTP no header tells a frame from a page.
	switch last, known := e.readers.Get(key); {
	case known && slices.Contains(last.frames, xxhash.Sum64String(string(page))):
		return
	case known && last.mayEmbed(r, round.began):
	case reader.Addr.IsValid():
		if known {
			last.over = true
		}
		e.readers.PutCost(key, round.visit, entryCost+8*maxFrames+len(key.agent)+len(page))
		if ours {
			round.place = e.learn(r, page, personal)
		}
	}
	round.private = personal && r.Status == http.StatusOK && readableIfPrivate(r, reader.Access)
	if r.Status != http.StatusOK || personal && (!round.private || e.cfg.Cache.Level() < httpcache.OncePrivate) {
		round.noGET = reason.Personal
	}
	if ours && e.cfg.Links > 0 {
		round.open(mayBeProved(r)).advance()
	}
}

// readableIfPrivate reports whether --serve-once private lets a personal page be fetched
// for its links. With no cookie to tell the reader by, only its URL could make it personal.
func readableIfPrivate(r *accesslog.Record, access httpcache.Access) bool {
	return access.Anonymous() && !httpcache.NoStore(r.Header()) && !pagelinks.URLMayHoldToken(r.URL)
}

// Asked takes an ICP query, for when there is no log. It may be for anything,
// and the user's own request has not left yet.
func (e *Engine) Asked(u weburl.URL) {
	switch {
	case e.cfg.Links == 0 || e.awaited[u] != nil || !e.cfg.Mesh.Owns(u.Site()) || e.cfg.Rules.Page(u, u.Site()) != reason.None:
	case len(e.awaited) >= maxAwaited:
		e.stats.Unread[reason.Overload]++
	default:
		e.trials.earn(accountOf(u, httpcache.NoCookies), typicalPage)
		j := e.newRound(u, &request.Client{Access: httpcache.NoCookies}).open(false)
		e.awaited[u] = j.visit
		j.polls = []time.Duration{100 * time.Millisecond, 200 * time.Millisecond, 400 * time.Millisecond, time.Second}
		e.world.After(50*time.Millisecond, j.advance)
	}
}
