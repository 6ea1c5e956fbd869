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

// shortcut is a step that needs no network: a read of the store, or else the job's end.
type shortcut struct {
	readStore bool
	result    Result
}

func (j *Job) take(s shortcut) {
	if s.readStore {
		j.queue(Store)
	} else {
		j.finish(s.result)
	}
}

// withoutNetwork looks for a way to settle the job from what memory knows.
func (j *Job) withoutNetwork(now time.Time) (shortcut, bool) {
	if j.batch.abandoned(now) {
		return shortcut{result: refused(reason.MovedOn)}, true
	}
	sources := j.purpose.Sources(j)
	if !sources.Store {
		return shortcut{}, false
	}
	// An opened page is wanted only for its links, so any variant will do, and any cached list.
	opened := j.traits.LinksOnly
	meta, stored := j.e.cache.Held(j.Key())
	if j.Range != nil { // Any stored part will do, or clients with different variants would keep replacing it.
		return shortcut{result: foundIn(Store, nil)}, stored && meta.Fresh(now)
	}
	stored = stored && meta.Fresh(now) && (opened || !meta.Varies() || meta.Selects(j.Header()))
	if !stored && !opened && (!sources.Squid || !j.squid().holds(j.URL, now)) {
		result, ok := j.withOwnCopy(now)
		return shortcut{result: result}, ok
	}
	var links *pagelinks.List
	if j.NeedsLinks() || stored && meta.Is(httpcache.Redirect) {
		links = j.e.freshLinks(j.URL, now)
		if links == nil {
			return shortcut{readStore: true}, stored && !j.unreadable
		}
	}
	if stored {
		return shortcut{result: foundIn(Store, links)}, true
	}
	return shortcut{result: foundIn(Squid, links)}, true
}

type cachedLinks struct {
	*pagelinks.List
	expires, read httpcache.Timestamp
	validator     uint32 // validator is that of the page view for which the links were read, if it had one.
}

// A page's links change less often than its text, and an old list costs only a few hits. So an opened page is not
// fetched again for this long, or for the longer time while users get it with the same validator.
const (
	linksLast          = 10 * time.Minute
	unchangedLinksLast = 24 * time.Hour
)

// earlierLinks returns the links from an earlier reading that can spare an opened page a fetch, or nil.
func (j *Job) earlierLinks(now time.Time) *pagelinks.List {
	if !j.traits.LinksOnly {
		return nil
	}
	cached, ok := j.e.linkLists.Get(j.URL)
	if !ok || cached.Truncated && len(cached.Links) == 0 { // A failed reading is tried again.
		return nil
	}
	age, unchanged := httpcache.At(now).Sub(cached.read), cached.validator != 0 && cached.validator == j.validator
	if age < linksLast || unchanged && age < unchangedLinksLast {
		return cached.List
	}
	return nil
}

func (e *Engine) freshLinks(u weburl.URL, now time.Time) *pagelinks.List {
	if cached, ok := e.linkLists.Get(u); ok && httpcache.At(now) < cached.expires {
		return cached.List
	}
	return nil
}

// LastLinks returns the latest links that were read from u, however old, or nil.
func (e *Engine) LastLinks(u weburl.URL) *pagelinks.List {
	cached, _ := e.linkLists.Get(u)
	return cached.List
}

// cacheLinks counts even those of an uncacheable page as fresh for a minute.
func (e *Engine) cacheLinks(u weburl.URL, links *pagelinks.List, expires httpcache.Timestamp, validator uint32) {
	now := httpcache.At(e.Now())
	e.linkLists.PutCost(u, cachedLinks{links, cmp.Or(expires, now.Add(time.Minute)), now, validator}, len(u)+links.Size())
}

// rememberLinks caches and returns a response's links. It caches an empty list too, so that nothing
// is read twice in vain, but not after a failed prefetch: a user may yet get a page there.
func (j *Job) rememberLinks(out request.Outcome) *pagelinks.List {
	links := out.Links
	if links == nil && j.NeedsLinks() && (out.Why == reason.None || j.traits.LinksOnly) {
		links = &pagelinks.List{Truncated: out.Why != reason.None, NeedsLogin: pagelinks.RefusesAnonymous(out.Status)}
	}
	if links != nil {
		j.e.cacheLinks(j.URL, links, out.Expires, j.validator)
	}
	return links
}
