package httpcache

import (
	"net/http"

	"github.com/catalyst/catalyst/internal/base/reason"
)

// Access is what a request's cookies and credentials allow it to be given.
// Package trust works it out. The zero value allows the least.
type Access uint8

// The kinds of reader.
const (
	OtherCookies        Access = iota // resources only
	Authenticated                     // the same: its connection may be signed in
	AnonymousByLifetime               // also pages with a stated shared lifetime
	AnonymousByETag                   // also static files
	HarmlessCookies                   // any page that does not vary by Cookie
	NoCookies                         // any page
)

// Anonymous reports whether the origin would take the reader for a stranger, as it takes catalyst.
func (a Access) Anonymous() bool { return a == NoCookies || a == HarmlessCookies }

// SeenAsAnonymous reports whether the host is known to treat the reader's cookies like none.
func (a Access) SeenAsAnonymous() bool { return a == AnonymousByLifetime || a == AnonymousByETag }

// Under returns the access at a level of --serve-once.
func (a Access) Under(once ServeOnce) Access {
	if a == HarmlessCookies && once >= OncePrivate {
		return NoCookies
	}
	return a
}

// DependsOnClient reports whether Allows can refuse anyone.
func (m Meta) DependsOnClient() bool { return m.Is(Page|Once) || m.varies&byCookie != 0 }

// Allows is the cookie rule: it returns why a reader may not be given m.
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
	fields, ok := varies(h)
	return ok && fields&byCookie == 0 && StrongETag(h) != "" && first(h, "Last-Modified") != "" &&
		len(h["Cache-Control"])+len(h["Pragma"])+len(h["Expires"]) == 0
}
