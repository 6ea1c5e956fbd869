// Package intake says what a prefetch asks for, and what its response amounts
// to. It does no I/O.
package request

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/lead"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/parser"
)

// Agent is the name by which robots.txt and traffic advice can address catalyst.
const Agent = "catalyst"

const ownAgent = "Mozilla/5.0 (compatible; " + Agent + ")"

// Client is the person a round is for. Whatever is unknown is empty.
type Client struct {
	Addr                                  netip.Addr
	UserAgent, Accept, Language, Encoding string
	Access                                httpcache.Access
	Squid                                 int // which of several they use
}

// Spec is one thing to get.
type Spec struct {
	pagelinks.Target
	Client       *Client
	From         weburl.URL // the page that names it; empty for the page that was opened
	Revalidate   bool       // though a cache still has it fresh
	ThroughSquid bool       // to be fetched through Squid, into Squid's cache
	Hoard        bool
	Lead         int64  // if positive, only so many bytes from the start
	Serial       uint64 // tells its copy from those of other readers
}

// Key returns the URL under which the result is stored.
func (o *Spec) Key() weburl.URL {
	if o.Lead > 0 {
		return lead.Key(o.URL)
	}
	return o.URL
}

// NeedsLinks reports whether more may be fetched because of what o holds.
func (o *Spec) NeedsLinks() bool { return o.Kind == pagelinks.Page || o.Kind == parser.Style }

// ForClient reports whether the response could go to the reader at a click. An opened
// page could not, since the reader has it, nor one that goes into Squid's cache.
func (o *Spec) ForClient() bool { return o.From != "" && !o.ThroughSquid && o.Client.Addr.IsValid() }

// CopyKey returns the key under which a copy for this client alone is stored. No request
// has a fragment, so it can never be taken for a shared object.
func (o *Spec) CopyKey() weburl.URL { return o.URL + weburl.URL("#"+strconv.FormatUint(o.Serial, 10)) }

// KeyFor returns the URL under which an admitted response is stored, or why it is of no use.
func (o *Spec) KeyFor(m httpcache.Meta) (weburl.URL, reason.Reason) {
	switch {
	case !m.Is(httpcache.Once):
		return o.URL, reason.None
	case !o.ForClient():
		return "", reason.NoFreshness
	case !o.Client.Access.Anonymous():
		return "", reason.Cookies
	default:
		return o.CopyKey(), reason.None
	}
}

// Header returns the fields of the request: those that the reader's browser
// would send and a response may vary by, and none that identify the reader.
func (o *Spec) Header() http.Header {
	h := http.Header{
		"User-Agent":      {cmp.Or(o.Client.UserAgent, ownAgent)},
		"Accept":          {o.accept()},
		"Accept-Encoding": {o.acceptEncoding()},
		"Sec-Purpose":     {"prefetch"},
		"Via":             {accesslog.Via},
	}
	if o.Client.Language != "" {
		h["Accept-Language"] = []string{o.Client.Language}
	}
	if o.sendsReferer() {
		h["Referer"] = []string{o.From.Origin() + "/"}
	}
	if o.Kind == pagelinks.Page {
		h["Upgrade-Insecure-Requests"] = []string{"1"}
	}
	if o.URL.Secure() {
		o.addFetchMetadata(h)
	}
	if o.Lead > 0 {
		h["Range"], h["Accept-Encoding"] = []string{fmt.Sprint("bytes=0-", o.Lead-1)}, []string{"identity"}
	}
	if o.CORS {
		h["Origin"] = []string{o.From.Origin()}
	}
	return h
}

// sendsReferer reports whether a browser would say where it came from.
func (o *Spec) sendsReferer() bool {
	switch {
	case o.From == "" || o.Marks&parser.NoReferrer != 0:
		return false
	case o.Marks&parser.SameOriginReferrer != 0:
		return o.From.Origin() == o.URL.Origin()
	default:
		return o.URL.Secure() || !o.From.Secure()
	}
}

// addFetchMetadata adds the Sec-Fetch fields, which every browser sends over HTTPS.
func (o *Spec) addFetchMetadata(h http.Header) {
	destination := map[parser.Kind]string{
		pagelinks.Page: "document", parser.Image: "image", parser.Background: "image", parser.Style: "style", parser.Script: "script", parser.Font: "font",
	}[o.Kind]
	mode, site := "no-cors", "cross-site"
	switch {
	case o.Kind == pagelinks.Page:
		mode = "navigate"
	case o.CORS || o.Kind == parser.Font:
		mode = "cors"
	}
	switch {
	case o.From == "":
		site = "none"
	case o.From.Origin() == o.URL.Origin():
		site = "same-origin"
	case o.From.Secure() && o.From.Site() == o.URL.Site():
		site = "same-site"
	}
	h["Sec-Fetch-Dest"], h["Sec-Fetch-Mode"], h["Sec-Fetch-Site"] = []string{cmp.Or(destination, "video")}, []string{mode}, []string{site}
}

// PolicyHeader returns the fields of a request for robots.txt or traffic
// advice. It has no Sec-Purpose, which some CDNs decline.
func PolicyHeader() http.Header {
	return http.Header{"User-Agent": {ownAgent}, "Accept": {"*/*"}, "Accept-Encoding": {"gzip"}, "Via": {accesslog.Via}}
}

// acceptEncoding keeps of the reader's codings those that catalyst can decode. Others, such
// as dcb and dcz, need a dictionary that only that browser has.
func (o *Spec) acceptEncoding() string {
	var known []string
	for item := range strings.SplitSeq(o.Client.Encoding, ",") {
		name, _, _ := strings.Cut(item, ";")
		if slices.Contains([]string{"gzip", "deflate", "br", "zstd", "identity"}, strings.ToLower(strings.TrimSpace(name))) {
			known = append(known, strings.TrimSpace(item))
		}
	}
	return cmp.Or(strings.Join(known, ", "), "gzip")
}

func (o *Spec) accept() string {
	switch o.Kind {
	case pagelinks.Page:
		if strings.HasPrefix(o.Client.Accept, "text/html") {
			return o.Client.Accept
		}
		return "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"
	case parser.Style:
		return "text/css,*/*;q=0.1"
	case parser.Image, parser.Background:
		if strings.Contains(o.Client.UserAgent, "Firefox/") {
			return "image/avif,image/webp,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5"
		}
		// Chromium lists its image types when it asks for a page, and they change with its version.
		types := "image/avif,image/webp,image/apng,"
		if start, end := strings.Index(o.Client.Accept, "image/"), strings.Index(o.Client.Accept, "*/*"); 0 <= start && start < end {
			types = o.Client.Accept[start:end]
		}
		return types + "image/svg+xml,image/*,*/*;q=0.8"
	default:
		return "*/*"
	}
}
