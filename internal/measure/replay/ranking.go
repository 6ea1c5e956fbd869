package replay

import (
	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
)

// What a history learns does not depend on what is prefetched, and ranking is the costliest part of a run. So one run
// ranks each page view, in a dry run, and the others take its results.

// maxPending bounds the page views that have been observed and not yet ranked. Some never are.
const maxPending = 1 << 14

// ranked is the leading run's result for one line.
type ranked struct {
	choices  []predict.Choice
	done     bool
	byShape  bool // The page's query passes, since the history knows its shape.
	released bool // Other runs may be reading this, so it must not change.
}

// sharedHistory is the part that a leading and a following run have in common.
type sharedHistory struct {
	*predict.History
	current *ranked // current belongs to the line that the engine is being shown.
	pending *container.LRU[*predict.Place, *ranked]
}

func newSharedHistory(h *predict.History) *sharedHistory {
	return &sharedHistory{History: h, pending: container.NewLRU[*predict.Place, *ranked](maxPending)}
}

func (h *sharedHistory) take(p *predict.Place) *ranked {
	r, _ := h.pending.Peek(p)
	h.pending.Remove(p)
	return r
}

// leader is a history that records its rankings.
type leader struct{ *sharedHistory }

func (h leader) Observe(v predict.View, pages func(weburl.URL) *pagelinks.List) *predict.Place {
	place := h.History.Observe(v, pages)
	if r := h.current; r != nil && !r.released {
		_, hasQuery := v.URL.Query()
		r.byShape = hasQuery && h.Page(v.URL, v.URL.Site()) == reason.None
		h.pending.Put(place, r)
	}
	return place
}

func (h leader) Rank(p *predict.Place, list *pagelinks.List) []predict.Choice {
	choices := h.History.Rank(p, list)
	if r := h.take(p); r != nil && !r.released {
		r.choices, r.done = choices, true
	}
	return choices
}

// follower is a history that learns nothing, and gives the leader's rankings. Where the leader did not get to read a
// page, it ranks as an empty history does.
type follower struct {
	*sharedHistory
	byShape container.HashedLRU[weburl.URL, struct{}]
}

func (h follower) Observe(v predict.View, _ func(weburl.URL) *pagelinks.List) *predict.Place {
	place := predict.Nowhere(v.URL, v.At)
	if r := h.current; r != nil {
		h.pending.Put(place, r)
		if r.byShape {
			h.byShape.Ensure(v.URL)
		}
	}
	return place
}

func (h follower) Rank(p *predict.Place, list *pagelinks.List) []predict.Choice {
	if r := h.take(p); r != nil && r.done {
		return r.choices
	}
	return h.History.Rank(p, list)
}

func (h follower) Page(u weburl.URL, site string) reason.Reason {
	why := h.History.Page(u, site)
	if why == reason.Query && h.byShape.Get(u) != nil {
		return reason.None
	}
	return why
}

func (follower) Read(weburl.URL, *pagelinks.List) {}
