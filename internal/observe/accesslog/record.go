// Package accesslog reads the lines that Squid writes under a logformat.
package accesslog

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// Via is the value of the Via field that marks catalyst's own requests.
const Via = "1.1 catalyst (prefetch)"

// ProbeHost is the host of the test objects that the doctor command requests. The name cannot exist in DNS.
const ProbeHost = "probe.catalyst.invalid"

// Record is one logged request. A field that the log format lacks has its zero value.
type Record struct {
	Time    time.Time // The request ended at this time.
	Elapsed time.Duration
	Client  netip.Addr
	Status  int
	Size    int64
	Squid   int // Squid tells which of several Squids logged the request.

	Method, Target, Rewritten string
	URL                       weburl.URL    // URL is Target as a cache key. It is empty for a tunnel.
	Result, Hierarchy, Error  string        // Examples are TCP_MISS, HIER_DIRECT and ERR_DNS_FAIL.
	ByBrowser                 bool          // The browser had prefetched the page, so this stands for a request that it did not make.
	OldFeed                   bool          // The line is in the first version of the feed, so Squid has the lines of that release.
	ClientNamed               bool          // The log has a name for the client, and Client is made from that.
	Cut                       bool          // The line was cut short, so the URL may be only its start, and later fields are unknown.
	Ahead                     time.Duration // Ahead is the part of a browser's prefetch that had passed when its user clicked.
	ByICAP                    bool          // The request was answered by catalyst, over ICAP or through the helper.

	Referer, UserAgent, Accept, AcceptLanguage, AcceptEncoding string
	Destination, Purpose, Via, RequestedWith                   string
	Cookie, Authorization                                      bool
	HarmlessCookies                                            bool // Squid found every cookie on the harmless list.

	ContentType, CacheControl, Pragma, Expires, Date, Age string
	LastModified, ETag, Vary                              string
	SetCookie                                             bool
	// SetsHarmless says that the first cookie that is set is harmless. Squid says so only for the domains of --speculate.
	SetsHarmless bool
}

// Own reports whether catalyst made the request.
func (r *Record) Own() bool { return r.Method == http.MethodGet && strings.Contains(r.Via, Via) }

// Denied reports whether Squid refused the request. After a refused CONNECT it bumps the connection to show its error
// page, and logs that request with no result.
func (r *Record) Denied() bool {
	return strings.Contains(r.Result, "DENIED") || r.Status == http.StatusForbidden && strings.HasPrefix(r.Result, "NONE") && !r.ByICAP
}

// PeerQuery reports whether the line records an ICP or HTCP query to Squid rather than an HTTP request.
func (r *Record) PeerQuery() bool {
	return strings.HasPrefix(r.Result, "UDP_") || r.Method == "ICP_QUERY" || strings.HasPrefix(r.Method, "HTCP_")
}

// Unsafe reports whether the request may have changed something at the origin.
func (r *Record) Unsafe() bool {
	return httpcache.UnsafeMethod(r.Method) && !r.Denied() && !r.PeerQuery()
}

// BaseResult returns the result without the suffixes that tell how the transfer ended, such as
// _ABORTED. Squid 6 and later add them to more results than Squid 5 does.
func (r *Record) BaseResult() string {
	result := r.Result
	if result == "TCP_MISS" {
		return result
	}
	for _, suffix := range []string{"_ABORTED", "_TIMEDOUT", "_IGNORED"} {
		result = strings.Replace(result, suffix, "", 1)
	}
	return result
}

// SquidHit reports whether Squid answered from its own cache, without asking the origin. A hit through the helper
// is logged as one of Squid's, but is catalyst's.
func (r *Record) SquidHit() bool { return !r.ByICAP && strings.Contains(r.Result, "_HIT") }

// Unreached reports whether Squid got no answer from the origin.
func (r *Record) Unreached() bool {
	return r.Error == "ERR_CONNECT_FAIL" || r.Error == "ERR_DNS_FAIL" || strings.Contains(r.Result, "REFRESH_FAIL") ||
		r.Status == 0 && strings.Contains(r.Result, "TCP_MISS")
}

// CatalystHit reports whether the response came from a sibling, over ICAP or through the helper.
func (r *Record) CatalystHit() bool { return r.ByICAP || strings.HasSuffix(r.Hierarchy, "SIBLING_HIT") }

// Page reports whether the response is an HTML document. If a 304 has no Content-Type, the request's Accept decides.
func (r *Record) Page() bool {
	if r.Status == http.StatusNotModified && r.ContentType == "" {
		return strings.HasPrefix(r.Accept, "text/html")
	}
	return httpcache.IsHTML(r.ContentType)
}

// Cookies returns the kind of the request's cookies. They count as harmless only if Squid's annotation says so.
func (r *Record) Cookies() cookies.Kind {
	switch {
	case !r.Cookie:
		return cookies.None
	case r.HarmlessCookies:
		return cookies.Harmless
	default:
		return cookies.Other
	}
}

// FromOrigin reports whether the response's fields are the origin's answer to this
// very request. After a revalidation they are partly those of Squid's copy.
func (r *Record) FromOrigin() bool {
	if r.CatalystHit() || r.Error != "" ||
		!slices.Contains([]string{"TCP_MISS", "TCP_CLIENT_REFRESH_MISS", "TCP_REFRESH_MODIFIED"}, r.BaseResult()) {
		return false
	}
	viaCache := strings.Contains(r.Hierarchy, "PARENT") || strings.Contains(r.Hierarchy, "CARP")
	return !strings.Contains(r.Hierarchy, "HIT") && (!viaCache || r.Age == "")
}

// Navigation reports whether the response was to be shown in a window or a frame.
func (r *Record) Navigation() bool {
	return httpcache.RequestKind{
		Destination: r.Destination, RequestedWith: r.RequestedWith, Accept: r.Accept, UserAgent: r.UserAgent, Referer: r.Referer,
		AcceptLanguage: r.AcceptLanguage,
	}.Navigation()
}

// ShowsPage reports whether the line, taken by itself, is that of a user opening the page at r.URL. Over plain HTTP a frame
// looks the same, so only package views can say what is a page view.
func (r *Record) ShowsPage() bool {
	return r.Method == http.MethodGet && r.URL != "" && (r.Status == http.StatusOK || r.Status == http.StatusNotModified) &&
		r.Page() && r.Navigation() && (r.Destination == "" || r.Destination == "document") && r.Purpose == "" &&
		r.Error == "" && !r.Denied() && !r.Own() && !r.rewritten() && !r.Cut
}

// rewritten reports whether Squid forwarded the request to another URL. It ignores the escaping that Squid adds.
func (r *Record) rewritten() bool {
	if r.Rewritten == "" || r.Rewritten == r.Target {
		return false
	}
	sent, _ := weburl.Key(r.Rewritten)
	return weburl.Unescape(string(sent)) != weburl.Unescape(string(r.URL))
}

// Personal reports whether the response was for this user alone.
func (r *Record) Personal() bool {
	return r.Authorization || r.CacheControl != "" && httpcache.Personal(r.Header())
}

// Validator returns a hash of the fields by which a shared cache could revalidate the response, or zero if it could not.
func (r *Record) Validator() uint32 {
	if r.ETag == "" && r.LastModified == "" || r.Personal() {
		return 0
	}
	return uint32(xxhash.Sum64String(r.ETag)+xxhash.Sum64String(r.LastModified)) | 1
}

// Revalidated reports whether Squid answered from its cache after a 304.
func (r *Record) Revalidated() bool { return strings.Contains(r.Result, "UNMODIFIED") }

// Assess applies the storage rules to the response, as if a prefetch for this client had received all of it.
func (r *Record) Assess(once httpcache.ServeOnce) (httpcache.Meta, reason.Reason) {
	return httpcache.Assess(r.exchange(r.Header()), once)
}

// Image reports whether the request was for an image. A 304 has no type, so what the browser asked for counts too.
func (r *Record) Image() bool {
	if r.ContentType != "" {
		return strings.HasPrefix(r.ContentType, "image/")
	}
	return r.Destination == "image" || strings.HasPrefix(r.Accept, "image/")
}

// AssessAsSquid returns what Squid knows of its copy of the response, and whether it keeps one.
func (r *Record) AssessAsSquid() (meta httpcache.Meta, kept bool) {
	if r.Method != http.MethodGet || r.Authorization {
		return httpcache.Meta{}, false
	}
	return httpcache.AssessAsSquid(r.exchange(r.Header()))
}

func (r *Record) exchange(header http.Header) httpcache.Exchange {
	x := httpcache.Exchange{URL: r.URL, ForClient: true, Sent: r.Time, Received: r.Time}
	x.Status, x.Header = r.Status, header
	if !r.SetsOtherCookie() {
		delete(x.Header, "Set-Cookie")
	}
	if r.Vary != "" {
		x.Request = r.RequestHeader()
		x.Request.Del("Cookie")
	}
	if r.Status == http.StatusNotModified {
		x.Status = http.StatusOK
	}
	return x
}

// SetsOtherCookie reports whether the response seems to set a cookie that is not harmless. The feed has
// no cookie names, so this is inferred: if a client comes from a page of the same origin with only
// harmless cookies, that origin has set it no others.
func (r *Record) SetsOtherCookie() bool {
	return r.SetCookie && (r.Cookies() != cookies.Harmless || r.URL == "" || !strings.HasPrefix(r.Referer, r.URL.Origin()+"/"))
}

// Site returns the registrable domain of the page that the request is for, or is a part of.
func (r *Record) Site() string {
	if from, ok := weburl.Key(r.Referer); ok && !r.Page() {
		return from.Site()
	}
	return r.URL.Site()
}

// Header returns the response's fields that bear on caching, as the origin sent them. It is short enough to be inlined,
// which keeps most of these maps off the heap.
func (r *Record) Header() http.Header { return r.addResponseFields(http.Header{}) }

func (r *Record) addResponseFields(h http.Header) http.Header {
	cacheControl := r.CacheControl
	if r.CatalystHit() {
		cacheControl = httpcache.OriginCacheControl(cacheControl)
	}
	return addFields(h, [][2]string{
		{"Content-Type", r.ContentType}, {"Cache-Control", cacheControl}, {"Pragma", r.Pragma}, {"Expires", r.Expires}, {"Date", r.Date},
		{"Age", r.Age}, {"Last-Modified", r.LastModified}, {"Etag", r.ETag}, {"Vary", r.Vary}, {"Set-Cookie", present(r.SetCookie)},
	})
}

// RequestHeader returns the request's fields that bear on caching.
func (r *Record) RequestHeader() http.Header {
	return addFields(http.Header{}, [][2]string{
		{"User-Agent", r.UserAgent}, {"Accept", r.Accept}, {"Accept-Language", r.AcceptLanguage}, {"Referer", r.Referer},
		{"Cookie", present(r.Cookie)}, {"Authorization", present(r.Authorization)},
	})
}

// present returns a placeholder for a field that was sent but whose value is never logged.
func present(sent bool) string {
	if sent {
		return "?"
	}
	return ""
}

// addFields adds the fields that have a value. Their values share one array.
func addFields(h http.Header, fields [][2]string) http.Header {
	fields = slices.DeleteFunc(fields, func(f [2]string) bool { return f[1] == "" })
	values := make([]string, len(fields))
	for i, f := range fields {
		values[i], h[f[0]] = f[1], values[i:i+1:i+1]
	}
	return h
}
