package httpcache

import (
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// squidsLeastMaxAge is the smallest max-age in a sibling request that is taken to come from Squid's refresh_pattern
// rather than from the client. The stock rules give three days.
const squidsLeastMaxAge = 24 * time.Hour

// AddedMaxAge is a request field that Squid sends to a sibling if the client sent no max-age. Without it, a reload looks
// the same as any request for a URL with a query, to which Squid's stock rules add max-age=0.
const AddedMaxAge = "Catalyst-Added-Max-Age"

// Dynamic reports whether Squid's stock rules take u for the output of a script, and give it no heuristic lifetime.
func Dynamic(u weburl.URL) bool {
	return strings.Contains(string(u), "?") || strings.Contains(string(u), "/cgi-bin/")
}

// Request is a client's request, as Squid passes it on.
type Request struct {
	Method  string
	URL     weburl.URL
	Header  http.Header
	Client  netip.Addr // The address is zero if Squid did not give it.
	Offline bool       // No origin can be reached.
	// Fits, if set, returns why a response could not be delivered along the way that the request came.
	Fits func(Response) reason.Reason
}

// OpensPage reports whether r asks for a page to show in a browser's window, now or after a click.
func (r Request) OpensPage() bool {
	dest := r.Header.Get("Sec-Fetch-Dest")
	return r.Method == http.MethodGet && strings.Contains(r.Header.Get("Accept"), "text/html") && (dest == "" || dest == "document")
}

// Unsafe reports whether r may change something at the origin.
func (r Request) Unsafe() bool { return UnsafeMethod(r.Method) }

// UnsafeMethod reports whether a request with this method may change something at the origin.
func UnsafeMethod(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodConnect, "PROPFIND", "REPORT", "SEARCH", "QUERY":
		return false
	default:
		return true
	}
}

// IsPrefetch reports whether the browser marks r as speculative.
func (r Request) IsPrefetch() bool {
	return len(r.Header["Sec-Purpose"])+len(r.Header["Purpose"])+len(r.Header["X-Moz"]) > 0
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
	case m.Is(Once) && m.Is(Page) && !KindOf(r.Header).Navigation():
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
		if !m.overridesZeroMaxAge(r, d.onlyIfCached) {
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

// overridesZeroMaxAge reports whether m may answer a request with max-age=0, which Squid's stock rules put on every URL
// with a query. A page may only if Squid says that the user did not ask for a reload.
func (m Meta) overridesZeroMaxAge(r Request, fromSibling bool) bool {
	if !m.Is(Page) {
		return m.Is(Explicit)
	}
	return fromSibling && len(r.Header[AddedMaxAge]) > 0 && Dynamic(r.URL) && (m.Is(Explicit) || m.Is(Once))
}
