package views

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// VisitGap is the pause that ends a visit.
const VisitGap = 30 * time.Minute

const (
	tableBytes = 24 << 20
	maxFrames  = 16
	maxOrigins = 4

	// A browser requests a page's own frames as soon as it has parsed them, which is sooner than anyone can read and click.
	ownFramesWithin = time.Second
	// Adverts and other sites' frames are added by scripts, which take longer.
	otherFramesWithin = 3 * time.Second
)

// Tracker follows each browser from page to page. It is not safe for concurrent use.
type Tracker struct {
	// AnySite says that links to other sites are prefetched too, so that following one is a click.
	AnySite bool
	// NoReferers says that the log has no Referer at all, so that clicks and frames must be inferred from the order of pages.
	NoReferers bool
	// Pauses has how long users read before they click. Only the tracker may change it.
	Pauses Pauses

	visits *container.LRU[Browser, *visit]
}

// visit is what a Tracker remembers of one browser.
type visit struct {
	// pages has the latest page of each of the last few origins. The last of them is the open page.
	pages   []weburl.URL
	arrived time.Time // The open page's response ended at this time.
	refers  bool      // The browser has sent a Referer, so a request without one follows no link.

	framesKnown bool
	frames      []uint64 // frames has hashes of the URLs that the open page embeds.
}

func (v *visit) open() weburl.URL { return v.pages[len(v.pages)-1] }

// NewTracker returns a tracker that has seen no browser.
func NewTracker() *Tracker { return &Tracker{visits: container.NewLRU[Browser, *visit](tableBytes)} }

// Observe takes the lines of users' requests, in the order of the log.
func (t *Tracker) Observe(r *accesslog.Record) Event {
	e := Event{Browser: BrowserOf(r.Client, r.UserAgent), Kind: kindOf(r)}
	if e.Kind != PageView && r.Referer == "" {
		return e
	}
	v := t.visitOf(e.Browser, r.Time)
	if v != nil {
		v.refers = v.refers || r.Referer != ""
		if e.Kind == PageView && r.Destination == "" {
			e.Kind = v.pageOrFrame(r, t.NoReferers)
		}
	}
	if e.Kind != PageView {
		return e
	}
	e.From = v.from(r.Referer, r.URL)
	if e.From != r.URL && (r.Referer != "" || t.NoReferers && e.From != "") {
		source := e.From
		if source == "" { // The Referer may still name the site.
			source, _ = weburl.Key(r.Referer)
		}
		e.Click = source != "" && (t.AnySite || source.Site() == r.URL.Site())
		e.Arrival = !e.Click
	}
	if e.Click && v != nil && v.open() == e.From { // After Back, or in another tab, the log does not show when reading began.
		e.Pause = max(r.Time.Add(-r.Elapsed).Sub(v.arrived), 0)
		t.Pauses.add(e.Pause)
	}
	if r.Client.IsValid() {
		t.enter(e.Browser, v, r)
	}
	return e
}

// From returns the Event.From that a request for a page would have. It changes nothing.
func (t *Tracker) From(b Browser, page weburl.URL, referer string, now time.Time) weburl.URL {
	return t.visitOf(b, now).from(referer, page)
}

// SetFrames tells the tracker which frames a page has, once its HTML has been read.
func (t *Tracker) SetFrames(b Browser, page weburl.URL, frames []string) {
	if v, ok := t.visits.Peek(b); ok && v.open() == page {
		v.framesKnown, v.frames = len(frames) <= maxFrames, v.frames[:0]
		for _, frame := range frames[:min(len(frames), maxFrames)] {
			v.frames = append(v.frames, xxhash.Sum64String(frame))
		}
	}
}

// ForgetClient drops the pages of every browser at an address.
func (t *Tracker) ForgetClient(client netip.Addr) {
	t.visits.RemoveFunc(func(b Browser, _ *visit) bool { return b.Client == client })
}

// visitOf returns nil if the browser has opened no page within VisitGap.
func (t *Tracker) visitOf(b Browser, now time.Time) *visit {
	if v, ok := t.visits.Peek(b); ok && now.Sub(v.arrived) <= VisitGap {
		return v
	}
	return nil
}

// enter makes a request's page the open one. The visit is nil if that page starts it.
func (t *Tracker) enter(b Browser, v *visit, r *accesslog.Record) {
	if v == nil {
		v = &visit{refers: r.Referer != ""}
	}
	origin := r.URL.Origin()
	v.pages = slices.DeleteFunc(v.pages, func(page weburl.URL) bool { return page.Origin() == origin })
	v.pages = append(slices.Delete(v.pages, 0, max(len(v.pages)+1-maxOrigins, 0)), weburl.URL(strings.Clone(string(r.URL))))
	v.arrived, v.framesKnown, v.frames = r.Time, false, v.frames[:0]

	cost := 250 + 8*maxFrames
	for _, page := range v.pages {
		cost += len(page)
	}
	t.visits.PutCost(b, v, cost)
	for old, idle, ok := t.visits.Oldest(); ok && r.Time.Sub(idle.arrived) > VisitGap; old, idle, ok = t.visits.Oldest() {
		t.visits.Remove(old)
	}
}

// pageOrFrame judges a page whose request has no Sec-Fetch-Dest, which browsers send only over HTTPS.
func (v *visit) pageOrFrame(r *accesslog.Record, noReferers bool) Kind {
	if slices.Contains(v.frames, xxhash.Sum64String(string(r.URL))) {
		return Frame
	}
	parent, after := v.open(), r.Time.Add(-r.Elapsed).Sub(v.arrived)
	fromParent := strings.HasPrefix(r.Referer, parent.Origin()+"/")
	if r.URL.Site() != parent.Site() {
		if after < otherFramesWithin && (fromParent || noReferers) {
			return LikelyFrame
		}
	} else if after < ownFramesWithin && fromParent && !v.framesKnown {
		return LikelyFrame
	}
	return PageView
}

// from returns the page that led to another, or "". The visit may be nil.
func (v *visit) from(referer string, to weburl.URL) weburl.URL {
	if v != nil && v.open() == to { // A reload repeats the Referer of the click that opened the page.
		return to
	}
	if referer == "" {
		if v == nil || v.refers {
			return ""
		}
		return v.open() // The browser or the log leaves out every Referer, so the last page is the best guess.
	}
	from, ok := weburl.Key(referer)
	if !ok {
		return ""
	}
	if from.Target() != "/" || from.Origin() == to.Origin() {
		return weburl.URL(strings.Clone(string(from)))
	}
	// To another origin, a browser sends only the origin of the page that it came from.
	if v != nil {
		if i := slices.IndexFunc(v.pages, func(page weburl.URL) bool { return page.Origin() == from.Origin() }); i >= 0 {
			return v.pages[i]
		}
	}
	return ""
}
