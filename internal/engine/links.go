package engine

import (
	"cmp"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

// Nine in ten prefetched pages are never opened, so only their resources are read. If a user does open one, its links are
// read from the body in the store. This file remembers what each reading gave.

// unchangedLinksLast is how long a page's links are used while users get the page with the same validator.
const unchangedLinksLast = 24 * time.Hour

// cachedLinks is the latest reading of a URL.
type cachedLinks struct {
	*pagelinks.List
	// whole is the latest list that has the links. It is older than List, or nil, if that has only resources.
	whole         *pagelinks.List
	body          weburl.URL // body is the key under which the response was stored, if it was.
	expires, read httpcache.Timestamp
	validator     uint32 // validator is that of the page view for which the links were read, if it had one.
}

// standsFor reports whether the reading is recent enough for a view of the page with that validator.
func (c cachedLinks) standsFor(validator uint32, now time.Time) bool {
	age, unchanged := httpcache.At(now).Sub(c.read), c.validator != 0 && c.validator == validator
	return age < httpcache.LinksLast || unchanged && age < unchangedLinksLast
}

// freshLinks returns the reading of u while its response is fresh, and otherwise one with no list.
func (e *Engine) freshLinks(u weburl.URL, now time.Time) cachedLinks {
	if cached, ok := e.linkLists.Get(u); ok && httpcache.At(now) < cached.expires {
		return cached
	}
	return cachedLinks{}
}

// LastLinks returns the latest list with links that was read from u, however old, or nil.
func (e *Engine) LastLinks(u weburl.URL) *pagelinks.List {
	cached, _ := e.linkLists.Get(u)
	return cached.whole
}

// lastResources is like LastLinks, but the list may have only resources.
func (e *Engine) lastResources(u weburl.URL) *pagelinks.List {
	cached, _ := e.linkLists.Get(u)
	return cached.List
}

// rememberLinks caches and returns a response's links. It caches an empty list too, so that nothing
// is read twice in vain, but not after a failed prefetch: a user may yet get a page there.
func (j *Job) rememberLinks(out request.Outcome) *pagelinks.List {
	links := out.Links
	if links == nil && j.NeedsLinks() && (out.Why == reason.None || j.traits.LinksOnly) {
		links = &pagelinks.List{Truncated: out.Why != reason.None, NeedsLogin: pagelinks.RefusesAnonymous(out.Status)}
	}
	if links == nil {
		return nil
	}
	cached := cachedLinks{List: links, expires: out.Expires, validator: j.validator}
	if links.ResourcesOnly {
		cached.body, _ = j.KeyFor(out.Meta)
	}
	j.e.cacheLinks(j.URL, cached)
	return links
}

// cacheLinks completes a reading that has just been made, and keeps it. Even that of an uncacheable page counts as fresh
// for a minute.
func (e *Engine) cacheLinks(u weburl.URL, c cachedLinks) {
	c.read = httpcache.At(e.Now())
	c.whole, c.expires = c.List, cmp.Or(c.expires, c.read.Add(time.Minute))
	cost := len(u) + len(c.body) + c.Size()
	if c.ResourcesOnly {
		if c.whole = e.LastLinks(u); c.whole != nil {
			cost += c.whole.Size()
		}
	}
	e.linkLists.PutCost(u, c, cost)
}
