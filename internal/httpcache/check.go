package httpcache

import (
	"net/http"
	"net/netip"
	"time"

	"github.com/catalyst/catalyst/internal/reason"
	"github.com/catalyst/catalyst/internal/weburl"
)

// Request is a user's request, as Squid passes it on.
type Request struct {
	Method string
	URL    weburl.URL
	Header http.Header
	Client netip.Addr // the zero value if Squid did not say
}

// Check returns why m cannot answer r, as far as memory can tell. Anonymous
// says that the client's cookies are known not to matter to this host.
func (m Meta) Check(r Request, anonymous bool, now time.Time) reason.Reason {
	has := func(name string) bool { return len(r.Header[name]) > 0 }
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead || has("Upgrade"):
		return reason.Method
	case has("Authorization"):
		return reason.Credentials
	case !m.Fresh(now):
		return reason.Stale
	case m.Is(Once) && (!r.Client.IsValid() || r.Client != m.Owner):
		return reason.OtherClient
	case has("Cookie") && (m.Is(Once) || m.Is(Page) && !anonymous):
		return reason.Cookies
	case has("If-Match") || has("If-Unmodified-Since"): // for the origin alone (4.3.2)
		return reason.Condition
	case !m.Selects(r.Header):
		return reason.Vary
	default:
		return m.checkDirectives(r.Header, At(now))
	}
}

func (m Meta) checkDirectives(request http.Header, now Stamp) reason.Reason {
	d := parseDirectives(request)
	// Squid adds a Cache-Control line, which must not hide the user's Pragma.
	for item := range items(request, "Pragma") {
		d.add(item, "")
	}
	switch {
	case d.noCache || d.noStore:
		return reason.Reload
	case d.minFresh.set && m.Expires.Sub(now) < d.minFresh.value:
		return reason.Stale
	case !d.maxAge.set:
	case d.maxAge.value == 0:
		// Squid's stock rules put max-age=0 on every URL with a query.
		if m.Is(Page) || !m.Is(Explicit) {
			return reason.Reload
		}
	case now.Sub(m.Born) > d.maxAge.value:
		return reason.Stale
	}
	return reason.None
}
