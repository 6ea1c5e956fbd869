package ports

import (
	"sync/atomic"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

// Early takes the requests that are not hits yet.
type Early interface {
	// Expected reports whether a prefetch of a URL is queued or under way.
	Expected(weburl.URL) bool
	// Await may wait for that prefetch, for less than a second. It reports whether the request may now be a hit.
	Await(httpcache.Request) bool
	// Opening is told of a request for a page that goes on to the origin. It must not block.
	Opening(httpcache.Request)
}

// Speculator has browsers prefetch pages with their own cookies.
type Speculator interface {
	// Concerns reports whether the other methods need to see a request. It is tagged if speculation rules caused it.
	Concerns(u weburl.URL, tagged bool) bool
	// Answer returns the response to a request that must not reach the origin. It may wait for most of a second.
	Answer(httpcache.Request) (httpcache.Response, bool)
	// Rules returns the Speculation-Rules field for the response to any other request, or "".
	Rules(httpcache.Request) string
	// CookieMark returns accesslog.PlainMark, accesslog.RenewalMark or "" for such a request.
	CookieMark(httpcache.Request) string
}

// Decider decides about the requests that Squid has decrypted, whether it asks over ICAP or through the helper.
type Decider struct {
	// Has reports whether a URL may be a hit, so that most requests need not be parsed.
	Has    func(url []byte) bool
	Answer Answerer
	// Early, if set, sees requests that came before any prefetch could answer them.
	Early Early
	// Passed is called for each request that goes on to the origin, if it is unsafe, or if its cookies or credentials
	// may matter later.
	Passed func(httpcache.Request)
	// Speculator may be nil.
	Speculator Speculator
}

// outlook is what can be told of a request before it is parsed.
type outlook struct {
	held, expected bool
	opens          bool // A browser is opening a page.
	identifies     bool // The request has credentials, or has cookies and may be a page view.
}

func (o outlook) mayHit() bool  { return o.held || o.expected }
func (o outlook) matters() bool { return o.mayHit() || o.opens || o.identifies }

// look returns the outlook of a request. The function reports whether the request has a field whose value starts so.
func (d *Decider) look(u weburl.URL, has func(name, start string) bool) outlook {
	var o outlook
	o.expected = d.Early != nil && d.Early.Expected(u) // This goes first, since a prefetch is stored before it ends.
	o.held = d.Has([]byte(u))
	page := has("Sec-Fetch-Dest", "document")
	o.opens = d.Early != nil && page
	o.identifies = has("Authorization", "") || has("Cookie", "") && (page || !has("Sec-Fetch-Dest", ""))
	return o
}

// decide reports whether r is a hit. That is so if there is a response, now or after waiting for a prefetch, and give
// delivers it.
func (d *Decider) decide(r httpcache.Request, o outlook, give func(httpcache.Response) bool) (hit bool) {
	answered := func() bool {
		return reason.None == d.Answer(r, func(resp httpcache.Response) { hit = give(resp) })
	}
	// Squid takes our body to start at offset zero, and breaks off any other 206.
	found := o.held && !httpcache.Seeks(r.Header) && answered()
	if !found && o.expected && len(r.Header["Range"]) == 0 && d.awaited(r) {
		answered()
	}
	if !hit && o.opens {
		d.Early.Opening(r)
	}
	if !hit && o.identifies {
		d.Passed(r)
	}
	return hit
}

// awaited also covers a prefetch that has ended since the request was first looked up.
func (d *Decider) awaited(r httpcache.Request) bool {
	return d.Early.Await(r) || !d.Early.Expected(r.URL) && d.Has([]byte(r.URL))
}

// lastUse tells whether Squid has asked lately.
type lastUse struct{ second atomic.Int64 }

func (l *lastUse) note() { l.second.Store(time.Now().Unix()) }

// InUse reports whether a Squid has asked in the last ten minutes.
func (l *lastUse) InUse() bool { return time.Since(time.Unix(l.second.Load(), 0)) < 10*time.Minute }
