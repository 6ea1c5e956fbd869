package httpcache

import (
	"net/http"

	"github.com/catalyst/catalyst/internal/base/reason"
)

// Access says which stored responses a request may be given, going by its cookies and credentials. Package lookup works
// it out. The zero value allows the least.
type Access uint8

// These are the levels of access.
const (
	OtherCookies        Access = iota // The client may be given resources only.
	Authenticated                     // Authenticated gets resources only, since its connection may be signed in.
	AnonymousByLifetime               // AnonymousByLifetime also gets pages that state a shared lifetime.
	AnonymousByETag                   // AnonymousByETag gets those pages, and static files too.
	HarmlessCookies                   // HarmlessCookies gets any page that does not vary by Cookie.
	NoCookies                         // NoCookies gets any page.
)

// Anonymous reports whether the client has no cookies that could make the origin treat it differently from catalyst.
func (a Access) Anonymous() bool { return a == NoCookies || a == HarmlessCookies }

// SeenAsAnonymous reports whether there is evidence that the host ignores the client's cookies.
func (a Access) SeenAsAnonymous() bool { return a == AnonymousByLifetime || a == AnonymousByETag }

// Under returns the access that applies at a level of --serve-once.
func (a Access) Under(once ServeOnce) Access {
	if a == HarmlessCookies && once >= OncePrivate {
		return NoCookies
	}
	return a
}

// DependsOnClient reports whether Allows can refuse anyone.
func (m Meta) DependsOnClient() bool { return m.Is(Page|Once) || m.varies&byCookie != 0 }

// Allows applies the cookie rule. It returns why a client with access a may not be given m, or reason.None.
func (m Meta) Allows(a Access) reason.Reason {
	seenAsAnonymous := a.SeenAsAnonymous() && m.Is(Explicit) || a == AnonymousByETag && m.Is(Static)
	switch {
	case m.Is(Page|Once) && a == Authenticated:
		return reason.Credentials
	case m.Is(Page|Once) && !a.Anonymous() && !seenAsAnonymous:
		return reason.Cookies
	case m.varies&byCookie != 0 && a != NoCookies:
		return reason.Vary
	default:
		return reason.None
	}
}

// StrongETag returns a response's entity tag, or "" if it has none or a weak one.
func StrongETag(h http.Header) string {
	if tag := first(h, "Etag"); len(h["Etag"]) == 1 && len(tag) > 2 && tag[0] == '"' && tag[len(tag)-1] == '"' {
		return tag
	}
	return ""
}

// IsStatic reports whether a response has the fields of a file that a web server read from its disk.
func IsStatic(h http.Header) bool {
	if len(h["Cache-Control"]) > 0 || len(h["Pragma"]) > 0 || len(h["Expires"]) > 0 {
		return false
	}
	fields, ok := varies(h)
	return ok && fields&byCookie == 0 && StrongETag(h) != "" && first(h, "Last-Modified") != ""
}
