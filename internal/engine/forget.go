package engine

import (
	"net/netip"
	"time"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

// ForgetClient drops what memory holds of a client's last pages.
func (e *Engine) ForgetClient(client netip.Addr) {
	if e.cfg.Hints != nil {
		e.cfg.Hints.Forget(client)
	}
	for key := range e.readers.All() {
		if key.client == client {
			e.readers.Remove(key)
		}
	}
}

// ForgetSite stops keeping a registrable domain's objects fresh.
func (e *Engine) ForgetSite(site string) {
	e.weigh = time.Time{}
	if e.cfg.Planner != nil {
		e.cfg.Planner.ForgetSite(site)
	}
}

// Purge forgets the links of the pages that match, and keeps nothing of the fetches of them that are under way.
func (e *Engine) Purge(match func(weburl.URL) bool) {
	for u := range e.outlines.All() {
		if match(u) {
			e.outlines.Remove(u)
		}
	}
	if e.cfg.Hoard != nil {
		e.cfg.Hoard.Lost(match)
	}
	for u, jobs := range e.fetching {
		for _, j := range jobs {
			if match(u) {
				j.invalidated.Store(true)
			}
		}
	}
}
