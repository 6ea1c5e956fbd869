package httpcache

import (
	"net/http"
	"strings"
)

// RequestKind holds the request fields that distinguish a user's click from a script's request.
type RequestKind struct {
	Destination, RequestedWith                 string // These are Sec-Fetch-Dest and X-Requested-With.
	Accept, UserAgent, Referer, AcceptLanguage string
}

// KindOf returns the RequestKind of a request.
func KindOf(h http.Header) RequestKind {
	return RequestKind{
		first(h, "Sec-Fetch-Dest"), first(h, "X-Requested-With"),
		first(h, "Accept"), first(h, "User-Agent"), first(h, "Referer"), first(h, "Accept-Language"),
	}
}

// Navigation reports whether the response is to be shown in a window or a frame,
// and is not for a script or a part of a page.
func (p RequestKind) Navigation() bool {
	if p.Destination != "" {
		return p.Destination == "document" || p.Destination == "iframe" || p.Destination == "frame"
	}
	// Over plain HTTP browsers send no Sec-Fetch-Dest, but they navigate with text/html in
	// Accept. jQuery asks for it too, with a weight that no browser uses.
	switch {
	case strings.EqualFold(p.RequestedWith, "XMLHttpRequest") || strings.HasSuffix(p.Accept, "q=0.01"):
		return false
	case p.Accept == "*/*": // A browser sends this for fetch(), but a tool such as curl counts as a user.
		return !strings.HasPrefix(p.UserAgent, "Mozilla/") || p.Referer == "" && p.AcceptLanguage == ""
	default:
		return p.Accept == "" || strings.Contains(p.Accept, "html")
	}
}
