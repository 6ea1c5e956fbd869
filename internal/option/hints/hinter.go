package hints

import (
	"strings"
	"sync"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

const maxHinted = 200_000

// Hinter implements ports.Hinter for the ICAP service. It is safe for concurrent use, and waits for the
// engine only while it calls choose.
type Hinter struct {
	choose func(httpcache.Request) []weburl.URL

	mu sync.Mutex
	// hinted holds the pages that any client was sent a hint for, however long ago. A browser keeps a hint
	// with its copy of the page, and follows it again on each return.
	hinted container.HashedLRU[weburl.URL, struct{}]
}

// NewHinter returns a Hinter. The choose function must call Option.Choose inside the engine.
func NewHinter(choose func(httpcache.Request) []weburl.URL) *Hinter {
	return &Hinter{choose: choose, hinted: container.NewHashedLRU[weburl.URL, struct{}](maxHinted)}
}

// Link returns the Link field for the response to r, or "".
func (h *Hinter) Link(r httpcache.Request) string {
	if !r.OpensPage() || r.IsPrefetch() {
		return ""
	}
	links := h.choose(r)
	h.mu.Lock()
	defer h.mu.Unlock()
	values := make([]string, len(links))
	for i, u := range links {
		h.hinted.Ensure(u)
		values[i] = "<" + string(u) + ">; rel=prefetch"
	}
	return strings.Join(values, ", ")
}

// FollowsHint reports whether r is a browser's prefetch of a page that any browser was sent a hint for.
func (h *Hinter) FollowsHint(r httpcache.Request) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return r.IsPrefetch() && h.hinted.Get(r.URL) != nil
}
