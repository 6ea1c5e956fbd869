package httpcache

import (
	"net/http"
	"net/netip"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// squidsLeastMaxAge is the smallest max-age in a sibling request that is taken to come from Squid's refresh_pattern
// rather than from the client. The stock rules give three days.
const squidsLeastMaxAge = 24 * time.Hour

// Request is a client's request, as Squid passes it on.
type Request struct {
	Method  string
	URL     weburl.URL
	Header  http.Header
	Client  netip.Addr // The address is zero if Squid did not give it.
	Offline bool       // No origin can be reached.
}

// Check returns why m cannot answer r, as far as can be told without reading the stored response. Package lookup checks
// that a serve-once copy was fetched for this client.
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
	case has("If-Match") || has("If-Unmodified-Since"): // Only the origin may evaluate these (4.3.2).
		return reason.Condition
	case !m.SelectsApartFromCookies(r.Header):
		return reason.Vary
	case m.Is(Once) && m.Is(Page) && !PurposeOf(r.Header).Navigation():
		// An unshareable page has no need to declare, with Vary, that a script gets different content.
		return reason.Vary
	default:
		return m.checkDirectives(r, At(now))
	}
}

// Servable reports whether m is fresh, or may be served stale because the origin is unreachable.
func (m Meta) Servable(now time.Time, offline bool) bool {
	return m.Fresh(now) || offline && m.Is(MayGoStale) && At(now) >= m.Expires && At(now) >= m.Received
}

func (m Meta) checkDirectives(r Request, now Timestamp) reason.Reason {
	d := parseDirectives(r.Header)
	// Squid adds a Cache-Control line, which must not hide the client's Pragma.
	for item := range items(r.Header, "Pragma") {
		d.add(item, "")
	}
	switch {
	case d.noCache || d.noStore:
		return reason.Reload
	case r.Offline && m.Is(MayGoStale):
		// The remaining directives are only preferences (5.2.1), and Squid adds a max-age to every request.
	case d.minFresh.set && m.Expires.Sub(now) < d.minFresh.value:
		return reason.Stale
	case !d.maxAge.set:
	case d.maxAge.value == 0:
		// Squid's stock rules put max-age=0 on every URL with a query.
		if m.Is(Page) || !m.Is(Explicit) {
			return reason.Reload
		}
	case d.onlyIfCached && d.maxAge.value >= squidsLeastMaxAge:
		// Squid's rule does not count the time that the object spent in a CDN.
		if now.Sub(m.Received) > d.maxAge.value {
			return reason.Stale
		}
	case now.Sub(m.AgeOrigin) > d.maxAge.value:
		return reason.Stale
	}
	return reason.None
}
