package gain

import (
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// storability says whether, and from which level of --serve-once, a response may be stored.
type storability struct {
	meta     httpcache.Meta
	storable bool
	needs    httpcache.ServeOnce // needs is the lowest level that stores it.
}

func storabilityOf(r *accesslog.Record) storability {
	if r.Method != http.MethodGet || r.Authorization {
		return storability{}
	}
	for level := range httpcache.OnceLevels {
		switch meta, why := r.Assess(level); why {
		case reason.None:
			return storability{meta, true, level}
		case reason.Status, reason.NoStore, reason.SetCookie, reason.Vary:
			// No level stores these.
			return storability{}
		}
	}
	return storability{}
}

func (t storability) keptUnder(level httpcache.ServeOnce) bool { return t.storable && t.needs <= level }

func (t storability) shared() bool { return t.keptUnder(httpcache.OnceOff) }

// lasts returns how long a prefetch of such a response could be served, or zero if it could not be stored.
func (t storability) lasts(copies httpcache.OnceLifetimes) time.Duration {
	switch {
	case t.shared():
		return t.meta.Expires.Sub(t.meta.AgeOrigin)
	case t.storable:
		return copies.Of(t.needs)
	default:
		return 0
	}
}

// gives reports whether a page like the site's last could be given to a client.
func (s *site) gives(access httpcache.Access, level httpcache.ServeOnce) bool {
	return s.page.keptUnder(level) && s.page.meta.Allows(access.Under(level)) == reason.None
}
