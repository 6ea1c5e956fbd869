// Package views works out what each line of a log is in its user's visit: a page view, a frame or a resource, and
// whether the user came by a click.
//
// A log does not say these things, so some are guesses. They are made here alone, so that the engine, the history, the
// figures and a replay all count the same clicks. The package does no I/O, and takes the time from the lines.
package views

import (
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// Browser tells apart the people behind one address, as far as a log can.
type Browser struct {
	Client netip.Addr
	agent  uint64 // agent is a hash of the User-Agent.
}

// BrowserOf returns the browser that has this address and User-Agent.
func BrowserOf(client netip.Addr, userAgent string) Browser {
	return Browser{client, xxhash.Sum64String(userAgent)}
}

// Kind is what a request is for.
type Kind uint8

// These are the kinds.
const (
	Other    Kind = iota // Other covers tunnels, forms, errors and scripts' requests.
	Resource             // A Resource is an image, a style sheet, a script or a font.
	Frame
	// A LikelyFrame is a page that was requested too soon after the last one to be a click, but that nothing shows to be a
	// frame. It does not count as a page view.
	LikelyFrame
	PageView
)

// Event is what a Tracker makes of one line. Only a page view has more than a browser and a kind.
type Event struct {
	Browser Browser
	Kind    Kind
	// From is the page that the user came from, or the page itself after a reload. It is empty if there is no Referer, unless
	// the browser has never sent one: then it is the previous page. It is also empty if the Referer names only the origin of a
	// page that the log has not shown.
	From weburl.URL
	// Click says that the user followed a link that catalyst might have prefetched. A From that is only a guess makes a click
	// only in a log without Referers, since elsewhere the request is as likely a script's.
	Click bool
	// Arrival says that the user followed any other link, as from a search engine.
	Arrival bool
	// Pause is the time for which the user had the page From open before a click. It is zero if that is unknown.
	Pause time.Duration
}

// Request is a user's line of the log, with all that has been worked out about it.
type Request struct {
	*accesslog.Record
	Event
	// Access is what the request's cookies allowed it to be given, before its own line was known.
	Access httpcache.Access
	// InSquid is what Squid knows of its copy of the response. It is zero unless a GET without credentials got a 200 or a 304.
	InSquid httpcache.Meta
	// Missed is what kept a click from being served, or the limit of the queue that kept a resource from it. The engine sets it.
	Missed reason.Reason
}

// NewRequest works out the rest of what is known of a line, once for all who take it.
func NewRequest(line *accesslog.Record, event Event, access httpcache.Access) Request {
	r := Request{Record: line, Event: event, Access: access}
	if line.Status == http.StatusOK || line.Status == http.StatusNotModified {
		r.InSquid, _ = line.AssessAsSquid()
	}
	return r
}

// kindOf returns what a line shows by itself.
func kindOf(r *accesslog.Record) Kind {
	is := func(word string) bool { return strings.Contains(r.ContentType, word) }
	switch {
	case r.ShowsPage():
		return PageView
	case r.Destination == "iframe" || r.Destination == "frame":
		return Frame
	case strings.HasPrefix(r.ContentType, "image/") || is("css") || is("javascript") || is("font"):
		return Resource
	default:
		return Other
	}
}

// RenderTime is about how long a browser works on a page after it has arrived. It loads the page's resources meanwhile, so only
// the time by which the slowest of them takes longer keeps the user waiting.
const RenderTime = 100 * time.Millisecond
