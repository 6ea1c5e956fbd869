package httpcache

import (
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/coding"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// A heuristic lifetime under leastHeuristic would end before many clicks, so such a response counts as unmarked.
const leastHeuristic = time.Minute

// Exchange is a prefetch and its response.
type Exchange struct {
	URL            weburl.URL
	Page           bool
	KeepStale      bool // The response is kept even if it arrives stale, for offline use.
	ForClient      bool // A page view asked for it, so it may be served once.
	Request        http.Header
	Sent, Received time.Time
	Unframed       bool // Only the closing of the connection marked the end of the body.
	Decodes        bool // The body is known to decode whole, within MaxDecoded.
	OnceFor        OnceLifetimes
	Response
}

// Admit returns the object to store for x, or why there is none.
func Admit(x Exchange, once ServeOnce) (*Object, reason.Reason) {
	meta, why := Admissible(x, once)
	if why != reason.None {
		return nil, why
	}
	return NewObject(x, meta), reason.None
}

// NewObject returns the object to store for an admissible response.
func NewObject(x Exchange, meta Meta) *Object {
	header := endToEnd(x.Header)
	if _, ok := dateOf(header, "Date"); !ok {
		header["Date"] = []string{x.Received.UTC().Format(http.TimeFormat)}
	}
	return &Object{x.URL, meta, Response{x.Status, header, x.Body}}
}

// Admissible is Admit without making the object.
func Admissible(x Exchange, once ServeOnce) (Meta, reason.Reason) {
	meta, why := Assess(x, once)
	if why != reason.None {
		return Meta{}, why
	}
	if clientCannotMatch(x) {
		return Meta{}, reason.Vary
	}
	encoding := contentCoding(x.Header)
	// Only a content coding's end marker can show that an unframed body is complete. zstd cannot show it, since a
	// stream may end after any frame or have no frames.
	if x.Unframed && (encoding == "" || encoding == "zstd") && !meta.Is(Redirect) {
		return Meta{}, reason.Incomplete
	}
	if x.Decodes {
		return meta, reason.None
	}
	if err := coding.Check(x.Body, encoding, MaxDecoded); errors.Is(err, coding.ErrTooLarge) {
		return Meta{}, reason.TooLarge
	} else if err != nil {
		return Meta{}, reason.Undecodable
	}
	return meta, reason.None
}

// Assess is the part of Admissible that needs no body.
func Assess(x Exchange, once ServeOnce) (Meta, reason.Reason) {
	d := parseDirectives(x.Header)
	fields, matchable := varies(x.Header)
	lifetime, explicit := d.lifetime(x.Header, x.Received)
	switch {
	case !storableStatus(x.Status, explicit):
		return Meta{}, reason.Status
	case d.noStore:
		return Meta{}, reason.NoStore
	case d.private && !once.covers(reason.Private):
		return Meta{}, reason.Private
	case len(x.Header["Set-Cookie"])+len(x.Header["Set-Cookie2"])+len(x.Header["Clear-Site-Data"]) > 0:
		return Meta{}, reason.SetCookie
	case !matchable:
		return Meta{}, reason.Vary
	}
	m := newMeta(x, fields)
	// A script's Last-Modified says little about when its page will change.
	if !explicit && !d.mustRevalidate && (!m.Is(Page) || !Dynamic(x.URL)) {
		lifetime = heuristic(x.Header, x.Received)
	}
	m.Expires = m.AgeOrigin.Add(lifetime)

	var why reason.Reason
	switch {
	case d.private:
		why = reason.Private
	case d.noCache || lifetime == 0 && (explicit || d.mustRevalidate):
		why = reason.NoCache
	case explicit && m.Expires <= m.Received:
		why = reason.Stale
	case explicit:
		m.Flags |= Explicit
	case m.Expires.Sub(m.Received) < leastHeuristic:
		why = reason.NoFreshness
	}
	if d.mayGoStale() {
		m.Flags |= MayGoStale
	}
	if why != reason.None {
		return m.admitUnshared(why, x.ForClient, once, x.OnceFor)
	}
	return m, reason.None
}

// newMeta returns what any cache knows of a response, before it has settled on a lifetime.
func newMeta(x Exchange, varies fieldSet) Meta {
	m := Meta{Received: At(x.Received), Flags: flagsOf(x), varies: varies, variant: varies.variant(x.Request)}
	m.AgeOrigin = m.Received.Add(-initialAge(x.Header, x.Sent, x.Received))
	return m
}

func storableStatus(status int, explicit bool) bool {
	switch status {
	case http.StatusOK, http.StatusNonAuthoritativeInfo, http.StatusMovedPermanently, http.StatusPermanentRedirect:
		return true
	case http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect:
		return explicit
	default:
		return false
	}
}

func flagsOf(x Exchange) (flags Flags) {
	if x.KeepStale {
		flags |= Hoarded
	}
	// This is wider than IsHTML, so that the cookie rule also covers fragments such as text/vnd.turbo-stream.html.
	if x.Page || strings.Contains(strings.ToLower(first(x.Header, "Content-Type")), "html") {
		flags |= Page
	}
	if x.Status >= http.StatusMultipleChoices {
		flags |= Redirect
	} else if first(x.Header, "Etag") != "" || first(x.Header, "Last-Modified") != "" {
		flags |= Validator
	}
	if IsStatic(x.Header) {
		flags |= Static
	}
	return flags
}

func contentCoding(h http.Header) string {
	return coding.Name(strings.Join(h["Content-Encoding"], ","))
}

// endToEnd returns the fields that may be stored (3.1), except those that are computed for each reply.
func endToEnd(h http.Header) http.Header {
	kept := make(http.Header, len(h))
	for name, values := range h {
		switch name {
		case "Connection", "Keep-Alive", "Proxy-Connection", "Te", "Trailer", "Transfer-Encoding", "Upgrade",
			"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization", "Content-Length", "Age":
		default:
			kept[name] = values
		}
	}
	for name := range items(h, "Connection") {
		name = http.CanonicalHeaderKey(name)
		if name != "Content-Encoding" && name != "Vary" {
			delete(kept, name)
		}
	}
	return kept
}

// Conditions returns the fields of a conditional request that revalidates o (4.3.1).
func (o *Object) Conditions() http.Header {
	h := http.Header{}
	if tag := first(o.Header, "Etag"); tag != "" {
		h.Set("If-None-Match", tag)
	}
	if modified := first(o.Header, "Last-Modified"); modified != "" {
		h.Set("If-Modified-Since", modified)
	}
	return h
}

// Renew returns o's response updated with the fields of a 304 (3.2), ready to be admitted again. It fails if the 304 is
// about another version (4.3.4).
func (o *Object) Renew(notModified http.Header) (Response, bool) {
	if tag := first(notModified, "Etag"); tag != "" {
		if !weakMatch(tag, first(o.Header, "Etag")) {
			return Response{}, false
		}
	} else if date := first(notModified, "Last-Modified"); date != "" && date != first(o.Header, "Last-Modified") {
		return Response{}, false
	}
	header := maps.Clone(o.Header)
	delete(header, "Date")
	for name, values := range notModified {
		// These three fields describe the stored bytes, so they keep their values.
		if name != "Content-Encoding" && name != "Content-Type" && name != "Etag" {
			header[name] = values
		}
	}
	return Response{o.Status, header, o.Body}, true
}

// Conclusive reports whether a status describes what is now at a URL, rather than one request or a transient failure.
func Conclusive(status int) bool {
	return storableStatus(status, true) || slices.Contains([]int{
		http.StatusNoContent, http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound, http.StatusGone,
		http.StatusUnavailableForLegalReasons,
	}, status)
}
