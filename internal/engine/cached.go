package engine

import (
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

// shortcut is a step that needs no network: a read of the store, or else the job's end.
type shortcut struct {
	readKey weburl.URL
	result  Result
}

func (j *Job) take(s shortcut) {
	if s.readKey != "" {
		j.StoredUnder = s.readKey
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
		cached := j.e.freshLinks(j.URL, now)
		links = cached.List
		switch {
		case links == nil:
			return shortcut{readKey: j.URL}, stored && !j.unreadable
		case opened && links.ResourcesOnly && stored:
			return shortcut{readKey: j.URL}, !j.unreadable
		case opened && links.ResourcesOnly:
			return j.withBodyOf(cached)
		}
	}
	if stored {
		return shortcut{result: foundIn(Store, links)}, true
	}
	return shortcut{result: foundIn(Squid, links)}, true
}

// withBodyOf has an opened page's links read from the response that gave its resources, if the store still has that.
func (j *Job) withBodyOf(cached cachedLinks) (shortcut, bool) {
	_, held := j.e.cache.Held(cached.body)
	return shortcut{readKey: cached.body}, held && !j.unreadable
}

// withEarlierReading spares an opened page a fetch, if it was fetched lately.
func (j *Job) withEarlierReading(now time.Time) (shortcut, bool) {
	if !j.traits.LinksOnly {
		return shortcut{}, false
	}
	cached, ok := j.e.linkLists.Get(j.URL)
	if !ok || !cached.standsFor(j.validator, now) {
		return shortcut{}, false
	}
	if cached.ResourcesOnly {
		return j.withBodyOf(cached)
	}
	return shortcut{result: foundIn(Store, cached.List)}, !cached.Truncated || len(cached.Links) > 0 // A failed reading is tried again.
}
