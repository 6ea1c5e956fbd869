package request

import (
	"errors"
	"maps"
	"net/http"
	"strings"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/coding"
	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/parser"
)

// LinkReader reads the links and resources of a response.
type LinkReader interface {
	Read(weburl.URL, httpcache.Response) (*pagelinks.List, error)
	ReadResources(weburl.URL, httpcache.Response) (*pagelinks.List, error)
}

// Classifier decides whether a response is stored, and what else follows from it.
type Classifier struct {
	Links    LinkReader
	Once     httpcache.ServeOnce
	SiteOnce weburl.ByDomain[httpcache.ServeOnce]
	OnceFor  httpcache.OnceLifetimes
	Harmless *cookies.List
	Rules    *pagelinks.Rules
}

// Classify returns the object to store for a response, if any, and the outcome.
// If the request was conditional, stale is the copy that it asked about.
func (c Classifier) Classify(
	spec *Spec, request http.Header, resp *fetcher.Response, stale *httpcache.Object,
) (*httpcache.Object, Outcome) {
	if spec.ThroughSquid && strings.Contains(resp.Header.Get("X-Squid-Error"), "ACCESS_DENIED") {
		return nil, NoResponse(reason.SquidRefused)
	}
	x := exchange(spec, request, resp)
	plain := x
	if spec.NeedsLinks() {
		plain.Response, x.Decodes = decoded(x.Response)
	}
	out := hostStatus(resp, plain.Response)
	if out.Why != reason.None {
		return nil, out
	}
	if spec.Range != nil {
		var object *httpcache.Object
		object, out.Why = spec.Range.Admit(x, resp.Received.Sub(resp.Began))
		return object, out
	}
	if stale != nil && resp.Status == http.StatusNotModified {
		var same bool
		x.Response, same = stale.Renew(resp.Header)
		if !same {
			out.Why = reason.Invalidated
			return nil, out
		}
		plain.Response, x.Decodes = x.Response, false
	}
	if !spec.ThroughSquid && x.Status == http.StatusOK {
		out.ETag = httpcache.StrongETag(x.Header)
	}
	if dropsCookies(plain.Response, c.Harmless) {
		x.Header, plain.Header = without(x.Header, "Set-Cookie"), without(plain.Header, "Set-Cookie")
	}
	var key weburl.URL
	x.OnceFor = c.OnceFor
	meta, why := httpcache.Admissible(x, c.Level(spec.URL, resp.Intranet))
	if why == reason.None {
		key, why = spec.KeyFor(meta)
	}
	// If no cache keeps the page, its links must be read now. They would otherwise cost another fetch when it is opened.
	c.readLinks(spec, plain.Response, spec.ResourcesOnly && why == reason.None, &out)
	out.Why = why
	if why != reason.None {
		return nil, out
	}
	out.Meta, out.Expires = meta, meta.Expires
	out.Shared = meta.Is(httpcache.Once) && Shareable(plain)
	if spec.ThroughSquid {
		return nil, out
	}
	object := httpcache.NewObject(x, meta)
	object.URL = key
	return object, out
}

// decoded returns a response without its content coding, so that the steps that read its text need not each decode it. If
// the body is large or damaged, it returns the response as it is, and each step deals with that in its own way.
func decoded(resp httpcache.Response) (_ httpcache.Response, ok bool) {
	name := strings.Join(resp.Header["Content-Encoding"], ",")
	if name == "" {
		return resp, false
	}
	body, err := coding.Decode(resp.Body, name, maxSearched)
	if err != nil {
		return resp, false
	}
	return httpcache.Response{Status: resp.Status, Header: without(resp.Header, "Content-Encoding"), Body: body}, true
}

func without(h http.Header, name string) http.Header {
	h = maps.Clone(h)
	delete(h, name)
	return h
}

// Level returns the level of --serve-once for u. An intranet may choose private pages by the client's
// address, so serving them there needs an --allow rule.
func (c Classifier) Level(u weburl.URL, intranet bool) httpcache.ServeOnce {
	level := c.SiteOnce.For(u, c.Once)
	if intranet && !c.Rules.Allow.Match(u) {
		return min(level, httpcache.OnceAll)
	}
	return level
}

// HostStatus returns what a response says about its host, which is all that back-off needs.
func HostStatus(resp *fetcher.Response) Outcome { return hostStatus(resp, ResponseOf(resp)) }

// hostStatus reads the text from content, which is the same response and may have been decoded.
func hostStatus(resp *fetcher.Response, content httpcache.Response) Outcome {
	out := Outcome{Bytes: int64(len(resp.Body)), Reach: ReachOf(resp, nil)}
	out.Status, out.RetryAfter = resp.Status, RetryAfter(resp.Status, resp.Header, resp.Received)
	if isChallenge(content, resp.Received) {
		out.Why = reason.Challenge
	}
	return out
}

// ClassifySquidCopy returns the outcome of a response from Squid's cache.
func (c Classifier) ClassifySquidCopy(spec *Spec, request http.Header, resp *fetcher.Response) Outcome {
	x := exchange(spec, request, resp)
	meta, _ := httpcache.Assess(x, httpcache.OnceOff)
	out := Outcome{Expires: meta.Expires, Varies: len(x.Header["Vary"]) > 0}
	c.ReadLinks(spec, x.Response, &out)
	return out
}

// ReadLinks sets out.Links for a redirect, or for a response of the type that was asked for. An HTML page
// sent in place of a missing style sheet is not parsed.
func (c Classifier) ReadLinks(spec *Spec, resp httpcache.Response, out *Outcome) {
	c.readLinks(spec, resp, spec.ResourcesOnly, out)
}

func (c Classifier) readLinks(spec *Spec, resp httpcache.Response, resourcesOnly bool, out *Outcome) {
	html := httpcache.IsHTML(resp.Header.Get("Content-Type"))
	wanted := resp.Status == http.StatusOK && (spec.Kind == pagelinks.Page && html || spec.Kind == parser.Style && !html)
	if !wanted && !httpcache.IsRedirect(resp.Status) {
		return
	}
	read := c.Links.Read
	if resourcesOnly {
		read = c.Links.ReadResources
	}
	var err error
	out.Links, err = read(spec.URL, resp)
	switch {
	case errors.Is(err, parser.ErrTooLarge) || err == nil && out.Links != nil && out.Links.Truncated:
		out.Unread = reason.TooLarge
	case err != nil:
		out.Unread = reason.Undecodable
	}
}

// ResponseOf returns the status, header and body of a fetched response.
func ResponseOf(resp *fetcher.Response) httpcache.Response {
	return httpcache.Response{Status: resp.Status, Header: resp.Header, Body: resp.Body}
}

func exchange(spec *Spec, request http.Header, resp *fetcher.Response) httpcache.Exchange {
	return httpcache.Exchange{
		URL: spec.URL, Page: spec.Kind == pagelinks.Page, KeepStale: spec.KeepStale, ForClient: spec.ForClient(), Request: request,
		Sent: resp.Sent, Received: resp.Received, Unframed: resp.Unframed,
		Response: ResponseOf(resp),
	}
}
