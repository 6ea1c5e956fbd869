package hints

import (
	"sync"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

const maxNamed = 200_000

// Named is the pages that were hinted to anyone, however long ago: a browser
// keeps a hint with its copy of the page, and follows it at each return.
//
// It is safe for concurrent use, so that asking it never waits for the engine.
type Named struct {
	mu    sync.Mutex
	pages container.HashedLRU[weburl.URL, struct{}]
}

// NewNamed returns an empty set.
func NewNamed() *Named { return &Named{pages: container.NewHashedLRU[weburl.URL, struct{}](maxNamed)} }

// Add takes the hints of one response.
func (n *Named) Add(links []weburl.URL) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, u := range links {
		n.pages.Ensure(u)
	}
}

// Has reports whether a prefetch of u may be on our word.
func (n *Named) Has(u weburl.URL) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.pages.Get(u) != nil
}
