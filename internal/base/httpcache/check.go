package httpcache

import (
	"net/http"
	"net/netip"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// squidsLeastMaxAge is the max-age from which a sibling request is taken to have it from
// a refresh_pattern, and not from the user. The stock rules give three days.
const squidsLeastMaxAge = 24 * time.Hour

// Request is a user's request, as Squid passes it on.
type Request struct {
	Method  string
	URL     weburl.URL
	Header  http.Header
	Client  netip.Addr // the zero value if Squid did not say
	Offline bool       // no origin can be reached
}

// Check returns why m cannot answer r, as far as memory can tell.
// Package lookup checks that a copy for one reader is this client's.
func (m Meta) Check(r Request, access Access, now time.Time) reason.Reason {
	has := func(name string) bool { return len(r.Header[name]) > 0 }
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead || has("Upgrade"):
		return reason.Method
	case has("Authorization"):
		return reason.Credentials
	case !m.Servable(now, r.Offline):
		return reason.Stale
	case m.Allows(access) != reason.None:
		return m.Allows(access)
	case has("If-Match") || has("If-Unmodified-Since"): // for the origin alone (4.3.2)
		return reason.Condition
	case !m.SelectsApartFromCookies(r.Header):
		return reason.Vary
	case m.Is(Once) && m.Is(Page) && !PurposeOf(r.Header).Navigation():
		return reason.Vary // a page that no cache may share need not say that a script gets something else
	default:
		return m.checkDirectives(r, At(now))
	}
}

// Servable reports whether m is fresh, or may be served stale for want of an origin.
func (m Meta) Servable(now time.Time, offline bool) bool {
	return m.Fresh(now) || offline && m.Is(MayGoStale) && At(now) >= m.Expires && At(now) >= m.Received
}

func (m Meta) checkDirectives(r Request, now Timestamp) reason.Reason {
	d := parseDirectives(r.Header)
	// Squid adds a Cache-Control line, which must not hide the user's Pragma.
	for item := range items(r.Header, "Pragma") {
		d.add(item, "")
	}
	switch {
	case d.noCache || d.noStore:
		return reason.Reload
	case r.Offline && m.Is(MayGoStale): // the rest are preferences (5.2.1), and Squid adds a max-age to every request
	case d.minFresh.set && m.Expires.Sub(now) < d.minFresh.value:
		return reason.Stale
	case !d.maxAge.set:
	case d.maxAge.value == 0:
		// Squid's stock rules put max-age=0 on every URL with a query.
		if m.Is(Page) || !m.Is(Explicit) {
			return reason.Reload
		}
	case d.onlyIfCached && d.maxAge.value >= squidsLeastMaxAge:
		// The time that the object spent in a CDN is no concern of Squid's rule.
		if now.Sub(m.Received) > d.maxAge.value {
			return reason.Stale
		}
	case now.Sub(m.AgeOrigin) > d.maxAge.value:
		return reason.Stale
	}
	return reason.None
}
