package prefetch

import (
	"runtime"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/intake"
	"github.com/catalyst/catalyst/internal/outline"
)

// Outliner parses a few pages at a time. That bounds the memory that hostile
// pages can take, and leaves a core for answering Squid.
func Outliner(maker outline.Maker) intake.Outliner {
	const most = 8
	turns := make(chan struct{}, min(max(min(runtime.GOMAXPROCS(0), runtime.NumCPU())-1, 1), most))
	return func(u weburl.URL, resp httpcache.Response) (*outline.Outline, error) {
		turns <- struct{}{}
		defer func() { <-turns }()
		o, _, err := maker.Make(u, resp.Status, resp.Header, resp.Body)
		return o, err
	}
}
