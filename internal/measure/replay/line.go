package replay

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/views"
	"github.com/catalyst/catalyst/parser"
)

const maxClients = 200_000

// line is a request of the log, with all that is the same in every run. Runs share it, and change only what
// its ranked and its click allow.
type line struct {
	*accesslog.Record
	began  time.Time
	id     uint64
	header http.Header // header is the request's. It is nil if the log has no headers.
	object *object     // object is nil if no cache could answer.
	// forSquid is what Squid would keep of the response if it arrived at the logged time.
	forSquid squidCopy
	storable bool // Squid could answer another request with that copy.

	view    bool
	browser views.Browser
	site    string  // site is that of the page that the request belongs to.
	ranked  *ranked // ranked is nil unless the request is a page view.
	// click is set for a page view that came by a link, and for the requests that follow it.
	click *click
}

func (l *line) request() httpcache.Request {
	return httpcache.Request{Method: l.Method, URL: l.URL, Client: l.Client, Header: l.header}
}

// click is the loading of a page that was reached by a link.
type click struct {
	from    weburl.URL      // from is empty if the log does not show the page that had the link.
	content *pagelinks.List // content is nil unless the mirror has the page.
	site    string
	// slowest has the longest time that a resource has taken so far. Each run has an element of its own.
	slowest [1 + maxTogether]time.Duration
}

// visitCounts is what the log shows of its users' visits.
type visitCounts struct {
	views, viewsKnown, arrivals, clicks, loggedHits int64
}

// visits makes lines of the log's records, which it must be given in order.
type visits struct {
	visitCounts
	web     *web
	tracker *views.Tracker
	loading *container.LRU[views.Browser, *click] // loading has the click that led to each browser's open page, or nil.
}

func newVisits(r *Replay) *visits {
	v := &visits{web: newWeb(r), tracker: views.NewTracker(), loading: container.NewLRU[views.Browser, *click](maxClients)}
	v.tracker.AnySite, v.tracker.NoReferers = r.cfg.Settings.Rules.AnySite, !r.survey.referers
	return v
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
	event := v.tracker.Observe(r)
	l.browser, l.site = event.Browser, r.Site()
	// Each run's engine has a tracker too, but sees other times. The destination makes it agree with this one.
	switch event.Kind {
	case views.PageView:
		r.Destination = "document"
		v.open(&l, event)
	case views.Frame, views.LikelyFrame:
		r.Destination = "iframe"
		fallthrough
	default:
		l.click, _ = v.loading.Peek(event.Browser)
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
	read := withLinks // The engine will ask for them, and one reading does for both.
	if l.Personal() {
		read = withResources
	}
	l.object = v.web.get(l.URL, kind, read)
	sent := l.object
	if l.header == nil {
		assumed := sent.common.Value()
		l.CacheControl, l.ContentType = assumed.cacheControl, cmp.Or(l.ContentType, assumed.contentType)
	} else {
		sent = &object{fields: fieldsOf(l.Record)}
	}
	if l.Status == http.StatusOK {
		l.forSquid.Meta, _ = httpcache.AssessAsSquid(exchangeAt(l.Time, l.URL, l.header, sent.response(l.Time)))
		l.storable = l.forSquid.Fresh(l.Time)
	}
	l.forSquid.Size, l.forSquid.validator = storedSize(l.Size), l.Validator()
}

// open takes a page view.
func (v *visits) open(l *line, event views.Event) {
	l.view, l.ranked = true, &ranked{}
	v.views++
	if l.object != nil && l.object.saved {
		v.viewsKnown++
		if l.object.links != nil {
			v.tracker.SetFrames(event.Browser, l.URL, l.object.links.Frames)
		}
	}
	if event.Arrival {
		v.arrivals++
	} else if event.Click {
		v.clicks++
		l.click = &click{from: event.From, site: strings.Clone(l.site)}
		if l.object != nil {
			l.click.content = l.object.links
		}
	}
	v.loading.Put(event.Browser, l.click)
}
