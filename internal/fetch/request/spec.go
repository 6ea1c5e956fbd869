package request

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/parser"
)

// Agent is the name by which robots.txt and traffic advice can address catalyst.
const Agent = "catalyst"

const ownAgent = "Mozilla/5.0 (compatible; " + Agent + ")"

// Client is the user for whom something is fetched. Whatever is unknown is empty.
type Client struct {
	Addr                                  netip.Addr
	UserAgent, Accept, Language, Encoding string
	Access                                httpcache.Access
	Squid                                 int // Squid says which of several Squids they use.
}

// BrowserOf returns the parts of a logged request that a prefetch repeats. It clones each string, since those
// of r keep the whole log line in memory.
func BrowserOf(r *accesslog.Record) Client {
	return Client{
		UserAgent: strings.Clone(r.UserAgent), Accept: strings.Clone(r.Accept),
		Language: strings.Clone(r.AcceptLanguage), Encoding: strings.Clone(r.AcceptEncoding), Squid: r.Squid,
	}
}

// Spec describes one request.
type Spec struct {
	pagelinks.Target
	Client *Client
	From   weburl.URL // From is the page that links to the target, if any.
	// ResourcesOnly says that a page's links are not needed yet. Most prefetched pages are never opened.
	ResourcesOnly bool
	Serial        uint64 // Serial tells this client's copy from those of others.

	ThroughSquid bool   // The response goes into Squid's cache, and not into the store.
	Revalidate   bool   // The origin must be asked, even if a cache has a fresh copy.
	KeepStale    bool   // The response is marked httpcache.Hoarded.
	Range        *Range // Range is nil for the whole body.
}

// Range asks for the start of a body, which is stored apart from the whole.
type Range struct {
	Bytes int64
	Key   weburl.URL
	// Admit takes the place of httpcache.Admit. It is told how long the body took, and runs outside the engine.
	Admit func(x httpcache.Exchange, transfer time.Duration) (*httpcache.Object, reason.Reason)
}

// Key returns the URL under which the result is stored.
func (s *Spec) Key() weburl.URL {
	if s.Range != nil {
		return s.Range.Key
	}
	return s.URL
}

// NeedsLinks reports whether more may be fetched because of what the response holds.
func (s *Spec) NeedsLinks() bool { return s.Kind == pagelinks.Page || s.Kind == parser.Style }

// ForClient reports whether the response could be served at the client's next click. An opened page could
// not, since the client already has it, nor could a response that goes into Squid's cache.
func (s *Spec) ForClient() bool { return s.From != "" && !s.ThroughSquid && s.Client.Addr.IsValid() }

// CopyKey returns the key under which a copy for this client alone is stored. No request
// has a fragment, so it can never be taken for a shared object.
func (s *Spec) CopyKey() weburl.URL { return s.URL + weburl.URL("#"+strconv.FormatUint(s.Serial, 10)) }

// KeyFor returns the URL under which an admitted response is stored, or why it is of no use.
func (s *Spec) KeyFor(m httpcache.Meta) (weburl.URL, reason.Reason) {
	switch {
	case !m.Is(httpcache.Once):
		return s.URL, reason.None
	case !s.ForClient():
		return "", reason.NoFreshness
	case !s.Client.Access.Anonymous():
		return "", reason.Cookies
	default:
		return s.CopyKey(), reason.None
	}
}

// Header returns the fields of the request: those that the client's browser would send and a response may
// vary by, and none that identify the user.
func (s *Spec) Header() http.Header {
	h := http.Header{
		"User-Agent":      {cmp.Or(s.Client.UserAgent, ownAgent)},
		"Accept":          {s.accept()},
		"Accept-Encoding": {s.acceptEncoding()},
		"Sec-Purpose":     {"prefetch"},
		"Via":             {accesslog.Via},
	}
	if s.Client.Language != "" {
		h["Accept-Language"] = []string{s.Client.Language}
	}
	if s.sendsReferer() {
		h["Referer"] = []string{s.From.Origin() + "/"}
	}
	if s.Kind == pagelinks.Page {
		h["Upgrade-Insecure-Requests"] = []string{"1"}
	}
	if s.URL.Secure() {
		s.addFetchMetadata(h)
	}
	if s.Revalidate {
		h["Cache-Control"] = []string{"max-age=0"}
	} else if s.ThroughSquid && !s.URL.Secure() {
		h["Cache-Control"] = []string{"min-fresh=30"} // Otherwise Squid gives us the copy that is about to go stale.
	}
	if s.Range != nil {
		h["Range"], h["Accept-Encoding"] = []string{fmt.Sprint("bytes=0-", s.Range.Bytes-1)}, []string{"identity"}
	}
	if s.CORS {
		h["Origin"] = []string{s.From.Origin()}
	}
	return h
}

// sendsReferer reports whether a browser would say where it came from.
func (s *Spec) sendsReferer() bool {
	switch {
	case s.From == "" || s.Marks&parser.NoReferrer != 0:
		return false
	case s.Marks&parser.SameOriginReferrer != 0:
		return s.From.Origin() == s.URL.Origin()
	default:
		return s.URL.Secure() || !s.From.Secure()
	}
}

// addFetchMetadata adds the Sec-Fetch fields, which every browser sends over HTTPS.
func (s *Spec) addFetchMetadata(h http.Header) {
	destination := map[parser.Kind]string{
		pagelinks.Page: "document", parser.Image: "image", parser.Background: "image", parser.Style: "style", parser.Script: "script",
		parser.Font: "font",
	}[s.Kind]
	mode, site := "no-cors", "cross-site"
	switch {
	case s.Kind == pagelinks.Page:
		mode = "navigate"
	case s.CORS || s.Kind == parser.Font:
		mode = "cors"
	}
	switch {
	case s.From == "":
		site = "none"
	case s.From.Origin() == s.URL.Origin():
		site = "same-origin"
	case s.From.Secure() && s.From.Site() == s.URL.Site():
		site = "same-site"
	}
	h["Sec-Fetch-Dest"], h["Sec-Fetch-Mode"], h["Sec-Fetch-Site"] = []string{cmp.Or(destination, "video")}, []string{mode}, []string{site}
}

// PolicyHeader returns the fields of a request for robots.txt or traffic
// advice. It has no Sec-Purpose, which some CDNs decline.
func PolicyHeader() http.Header {
	return http.Header{"User-Agent": {ownAgent}, "Accept": {"*/*"}, "Accept-Encoding": {"gzip"}, "Via": {accesslog.Via}}
}

// acceptEncoding returns the client's codings that catalyst can decode. Others, such as dcb and dcz, need a
// dictionary that only that browser has.
func (s *Spec) acceptEncoding() string {
	var known []string
	for item := range strings.SplitSeq(s.Client.Encoding, ",") {
		name, _, _ := strings.Cut(item, ";")
		if slices.Contains([]string{"gzip", "deflate", "br", "zstd", "identity"}, strings.ToLower(strings.TrimSpace(name))) {
			known = append(known, strings.TrimSpace(item))
		}
	}
	return cmp.Or(strings.Join(known, ", "), "gzip")
}

func (s *Spec) accept() string {
	switch s.Kind {
	case pagelinks.Page:
		if strings.HasPrefix(s.Client.Accept, "text/html") {
			return s.Client.Accept
		}
		return "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"
	case parser.Style:
		return "text/css,*/*;q=0.1"
	case parser.Image, parser.Background:
		if strings.Contains(s.Client.UserAgent, "Firefox/") {
			return "image/avif,image/webp,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5"
		}
		// Chromium lists its image types when it asks for a page, and they change with its version.
		types := "image/avif,image/webp,image/apng,"
		if start, end := strings.Index(s.Client.Accept, "image/"), strings.Index(s.Client.Accept, "*/*"); 0 <= start && start < end {
			types = s.Client.Accept[start:end]
		}
		return types + "image/svg+xml,image/*,*/*;q=0.8"
	default:
		return "*/*"
	}
}
