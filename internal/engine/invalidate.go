package engine

import (
	"net/http"
	"slices"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// observeUnsafe removes a URL that a request may have changed. RFC 9111, 4.4 asks for that only
// after a success, so after a failure a Keeper may save a copy that could not be replaced.
func (e *Engine) observeUnsafe(r *accesslog.Record) {
	u := r.URL
	meta, _ := e.cache.Held(u)
	if r.Status >= http.StatusBadRequest && slices.ContainsFunc(e.cfg.Keepers, func(k Keeper) bool { return k.KeepsAfterFailedWrite(meta) }) {
		return
	}
	for _, j := range e.fetching[u] { // These go first, so that none is stored after the removal.
		j.invalidated.Store(true)
	}
	e.remove(u)
	e.cache.Copies.Remove(u)
	for _, v := range e.squids {
		v.copies.Remove(u)
	}
}

// removeSuperseded removes what may be older than the origin's answer to a user, as after a reload. Nobody is to be given
// an older version than they have seen, whether it is in the store or still on its way there.
func (e *Engine) removeSuperseded(r *accesslog.Record) {
	// A filter's redirect or block page has no hierarchy, and says nothing of what other users may have.
	fromOrigin := !r.SquidHit() && !r.CatalystHit() && r.Error == "" && !r.Denied() && r.Hierarchy != "HIER_NONE"
	if r.Method != http.MethodGet || !fromOrigin || !httpcache.Conclusive(r.Status) || !speaksForAll(r) {
		return
	}
	gone := r.Status != http.StatusOK
	if gone {
		e.cache.Copies.Remove(r.URL)
	}
	e.cache.Copies.Revoke(r.URL, r.Client) // A copy may have arrived since the cache saw this line.
	for _, j := range e.fetching[r.URL] {
		j.supersede(r, gone)
	}
	meta, held := e.cache.Held(r.URL)
	switch {
	case !held || meta.AgeOrigin >= httpcache.At(r.Time):
	case !gone && !r.Cut && !meta.SelectsApartFromCookies(r.RequestHeader()): // The user got another variant.
	case !gone && !r.Personal() && !meta.Fresh(r.Time) &&
		slices.ContainsFunc(e.cfg.Keepers, func(k Keeper) bool { return k.KeepsStale(meta) }):
	default:
		e.remove(r.URL)
	}
}

// speaksForAll reports whether the origin's answer to a user shows what anyone would now get. If the user may be signed
// in, it must say that the URL is gone, or be one that a shared cache could give to others.
func speaksForAll(r *accesslog.Record) bool {
	if r.Cookies() != cookies.Other && !r.Authorization || r.Status == http.StatusNotFound || r.Status == http.StatusGone {
		return true
	}
	return r.Status == http.StatusOK && !r.Personal() && !httpcache.VariesByCookie(r.Header())
}

// supersede notes that the origin has answered a user while this fetch of the same URL was under way.
func (j *Job) supersede(r *accesslog.Record, gone bool) {
	switch {
	case !j.sent.Before(r.Time) || j.Range != nil:
	case gone || j.Client.Addr == r.Client:
		j.invalidated.Store(true)
	default:
		j.overtaken.Store(true)
	}
}

func (e *Engine) remove(u weburl.URL) {
	for _, o := range e.cfg.RemovalObservers {
		o.Removing(u)
	}
	e.cache.Remove(u)
	e.linkLists.Remove(u)
}

// Purge forgets the links of the pages that match, and keeps nothing of the fetches of them that are under way.
func (e *Engine) Purge(match func(weburl.URL) bool) {
	e.linkLists.RemoveFunc(func(u weburl.URL, _ cachedLinks) bool { return match(u) })
	for u, jobs := range e.fetching {
		for _, j := range jobs {
			if match(u) {
				j.invalidated.Store(true)
			}
		}
	}
}
