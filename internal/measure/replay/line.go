package replay

import (
	"cmp"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/parser"
)

const maxClients = 200_000

// line is a request of the log, with all that is the same in every run. Runs share it, and change only what
// its ranked and its click allow.
type line struct {
	*accesslog.Record
	began  time.Time
	id     uint64
	header http.Header // This is the request's. It is nil if the log has no headers.
	object *object     // This is nil if no cache could answer.
	// forSquid is what Squid would keep of the response if it arrived at the logged time.
	forSquid squidCopy
	storable bool

	view   bool
	ranked *ranked // This is nil unless the request is a page view.
	// click is set for a page view that came by a link, and for the requests that follow it.
	click *click
}

func (l *line) request() httpcache.Request {
	return httpcache.Request{Method: l.Method, URL: l.URL, Client: l.Client, Header: l.header}
}

// click is the loading of a page that was reached by a link.
type click struct {
	from weburl.URL // This is empty if the Referer is not a URL.
	// slowest has the longest time that a resource has taken so far. Each run has an element of its own.
	slowest [1 + maxTogether]time.Duration
}

type lastPage struct {
	url   weburl.URL
	at    time.Time
	click *click
}

// visitCounts is what the log shows of its users' visits.
type visitCounts struct {
	views, viewsKnown, arrivals, clicks, loggedHits int64
}

// visits makes lines of the log's records, which it must be given in order.
type visits struct {
	visitCounts
	web  *web
	last *container.LRU[netip.Addr, lastPage]
}

func newVisits(r *Replay) *visits {
	return &visits{web: newWeb(r), last: container.NewLRU[netip.Addr, lastPage](maxClients)}
}

func (v *visits) line(r *accesslog.Record, headers bool) line {
	l := line{Record: r, began: r.Time.Add(-r.Elapsed), id: id(r.URL)}
	if r.SquidHit() {
		v.loggedHits++
	}
	asFromOrigin(r)
	if headers {
		l.header = r.RequestHeader()
	}
	if r.Method == http.MethodGet && (r.Status == http.StatusOK || r.Status == http.StatusNotModified) && !stripped(r.URL) {
		v.describeResponse(&l)
	}
	last, _ := v.last.Get(r.Client)
	if l.began.Sub(last.at) > predict.VisitGap {
		last = lastPage{}
	}
	switch {
	case !r.View():
		l.click = last.click
	case v.isFrame(&l, last):
		r.Destination, l.click = "iframe", last.click
	default:
		v.open(&l, last)
	}
	return l
}

// asFromOrigin removes what a cache has added to a line, since each run has caches of its own.
func asFromOrigin(r *accesslog.Record) {
	if r.CatalystHit() {
		r.CacheControl = httpcache.OriginCacheControl(r.CacheControl)
	}
	if r.CatalystHit() || r.SquidHit() {
		r.Age = ""
	}
	r.Result, r.Hierarchy, r.ByICAP = "TCP_MISS", "", false
}

func (v *visits) describeResponse(l *line) {
	kind := parser.Image
	if l.Page() {
		kind = pagelinks.Page
	}
	l.object = v.web.get(l.URL, kind)
	sent := l.object
	if l.header == nil {
		assumed := sent.common.Value()
		l.CacheControl, l.ContentType = assumed.cacheControl, cmp.Or(l.ContentType, assumed.contentType)
	} else {
		sent = &object{fields: fieldsOf(l.Record)}
	}
	if l.Status == http.StatusOK {
		l.forSquid.Meta, l.storable = assess(l.URL, sent.response(l.Time), l.header, httpcache.OnceOff, l.Time)
	}
	l.forSquid.Size, l.forSquid.validator = storedSize(l.Size), l.Validator()
}

// isFrame reports whether a page that the log does not mark as a frame is likely to be one, such as an advert. It is if
// it comes from another site while the client's last page is loading, and names no other page as its Referer.
func (v *visits) isFrame(l *line, last lastPage) bool {
	const loading = 2 * time.Second
	return l.Destination == "" && l.began.Sub(last.at) < loading && l.URL.Site() != last.url.Site() &&
		(!v.web.survey.referers || strings.HasPrefix(l.Referer, last.url.Origin()+"/"))
}

// open takes a page view, and finds out whether it is a click.
func (v *visits) open(l *line, last lastPage) {
	l.view, l.ranked = true, &ranked{}
	v.views++
	if l.object != nil && l.object.saved {
		v.viewsKnown++
	}
	from, _ := weburl.Key(l.Referer)
	if !v.web.survey.referers && last.url != l.URL {
		from = last.url
	}
	switch {
	case from == "" && l.Referer == "":
	case !v.web.cfg.Settings.Rules.AnySite && (from == "" || from.Site() != l.URL.Site()):
		v.arrivals++ // No link to another site is ever fetched.
	default:
		v.clicks++
		l.click = &click{from: weburl.URL(strings.Clone(string(from)))}
	}
	v.last.Put(l.Client, lastPage{weburl.URL(strings.Clone(string(l.URL))), l.began, l.click})
}
