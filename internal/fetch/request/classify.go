package request

import (
	"errors"
	"net/http"
	"strings"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/lead"

	"github.com/catalyst/catalyst/parser"
)

// LinkReader reads the links and resources of a response.
type LinkReader func(weburl.URL, httpcache.Response) (*pagelinks.List, error)

// Classifier weighs responses.
type Classifier struct {
	Links    LinkReader
	Once     httpcache.ServeOnce
	Harmless *cookies.List
	Rules    *pagelinks.Rules
}

// Classify returns the object to store for a response, if any, and the outcome.
// If the request was conditional, stale is the copy that it asked about.
func (j Classifier) Classify(o *Spec, request http.Header, resp *fetcher.Response, stale *httpcache.Object) (*httpcache.Object, Outcome) {
	if o.ThroughSquid && strings.Contains(resp.Header.Get("X-Squid-Error"), "ACCESS_DENIED") {
		return nil, NoResponse(reason.SquidRefused)
	}
	x := exchange(o, request, resp)
	out := HostStatus(resp)
	if out.Why != reason.None {
		return nil, out
	}
	if o.Lead > 0 {
		var object *httpcache.Object
		object, out.Media, out.Why = lead.Admit(x, resp.Received.Sub(resp.Began))
		return object, out
	}
	if stale != nil && resp.Status == http.StatusNotModified {
		var same bool
		if x.Response, same = stale.Renew(resp.Header); !same {
			out.Why = reason.Invalidated
			return nil, out
		}
	}
	j.ReadLinks(o, x.Response, &out)
	if !o.ThroughSquid && x.Status == http.StatusOK {
		out.ETag = httpcache.StrongETag(x.Header)
	}
	x.Header = withoutHarmlessCookies(x.Response, j.Harmless)
	object, why := httpcache.Admit(x, j.Level(o.URL, resp.Intranet))
	if object != nil {
		object.URL, why = o.KeyFor(object.Meta)
	}
	if out.Why = why; why != reason.None {
		return nil, out
	}
	out.Meta, out.Expires = object.Meta, object.Expires
	out.Shared = object.Is(httpcache.Once) && Shareable(x)
	if o.ThroughSquid {
		object = nil
	}
	return object, out
}

// Level returns the level of --serve-once for u. An intranet's private pages may go by
// the client's address, so there it takes an --allow rule to serve them.
func (j Classifier) Level(u weburl.URL, intranet bool) httpcache.ServeOnce {
	if intranet && !j.Rules.Allow.Match(u) {
		return min(j.Once, httpcache.OnceAll)
	}
	return j.Once
}

// HostStatus returns what a response says of its host: all that manners need.
func HostStatus(resp *fetcher.Response) Outcome {
	out := Outcome{Bytes: int64(len(resp.Body)), Reach: ReachOf(resp, nil)}
	out.Status, out.RetryAfter = resp.Status, RetryAfter(resp.Status, resp.Header, resp.Received)
	if isChallenge(httpcache.Response{Status: resp.Status, Header: resp.Header, Body: resp.Body}, resp.Received) {
		out.Why = reason.Challenge
	}
	return out
}

// ClassifySquidCopy returns the outcome of a response from Squid's cache.
func (j Classifier) ClassifySquidCopy(o *Spec, request http.Header, resp *fetcher.Response) Outcome {
	x := exchange(o, request, resp)
	meta, _ := httpcache.Assess(x, httpcache.OnceOff)
	out := Outcome{Expires: meta.Expires, Varies: len(x.Header["Vary"]) > 0}
	j.ReadLinks(o, x.Response, &out)
	return out
}

// ReadLinks sets the outline of a response that is a redirect, or of the type that
// was asked for. A page that stands in for a missing style sheet leads nowhere.
func (j Classifier) ReadLinks(o *Spec, resp httpcache.Response, out *Outcome) {
	html := httpcache.IsHTML(resp.Header.Get("Content-Type"))
	wanted := resp.Status == http.StatusOK && (o.Kind == pagelinks.Page && html || o.Kind == parser.Style && !html)
	if !wanted && !httpcache.IsRedirect(resp.Status) {
		return
	}
	var err error
	switch out.Links, err = j.Links(o.URL, resp); {
	case errors.Is(err, parser.ErrTooLarge) || err == nil && out.Links.Truncated:
		out.Unread = reason.TooLarge
	case err != nil:
		out.Unread = reason.Undecodable
	}
}

func exchange(o *Spec, request http.Header, resp *fetcher.Response) httpcache.Exchange {
	return httpcache.Exchange{
		URL: o.URL, Page: o.Kind == pagelinks.Page, Hoard: o.Hoard, ForClient: o.ForClient(), Request: request,
		Sent: resp.Sent, Received: resp.Received, Unframed: resp.Unframed,
		Response: httpcache.Response{Status: resp.Status, Header: resp.Header, Body: resp.Body},
	}
}
