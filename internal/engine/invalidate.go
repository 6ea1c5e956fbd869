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

// removeSuperseded removes what is older than the origin's answer to an anonymous client, as after a reload.
func (e *Engine) removeSuperseded(r *accesslog.Record) {
	anonymous := r.Cookies() != cookies.Other && !r.Authorization
	// A filter's redirect or block page has no hierarchy, and says nothing of what other users may have.
	fromOrigin := !r.SquidHit() && !r.CatalystHit() && r.Error == "" && !r.Denied() && r.Hierarchy != "HIER_NONE"
	if r.Method != http.MethodGet || !anonymous || !fromOrigin || !httpcache.Conclusive(r.Status) {
		return
	}
	gone := r.Status != http.StatusOK
	if gone {
		e.cache.Copies.Remove(r.URL)
	}
	meta, held := e.cache.Held(r.URL)
	switch {
	case !held || meta.Received >= httpcache.At(r.Time).Add(-r.Elapsed):
	case !gone && !meta.SelectsApartFromCookies(r.RequestHeader()): // The user got another variant.
	case !gone && !r.Personal() && !meta.Fresh(r.Time) && slices.ContainsFunc(e.cfg.Keepers, func(k Keeper) bool { return k.KeepsStale(meta) }):
	default:
		e.remove(r.URL)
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
	for u := range e.linkLists.All() {
		if match(u) {
			e.linkLists.Remove(u)
		}
	}
	for u, jobs := range e.fetching {
		for _, j := range jobs {
			if match(u) {
				j.invalidated.Store(true)
			}
		}
	}
}
