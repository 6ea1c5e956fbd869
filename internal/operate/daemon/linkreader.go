package daemon

import (
	"runtime"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

// limitedLinkReader parses only a few pages at a time. That bounds the memory that hostile
// pages can take, and leaves a core for answering Squid.
func limitedLinkReader(x pagelinks.Extractor) request.LinkReader {
	const most = 8
	turns := make(chan struct{}, min(max(min(runtime.GOMAXPROCS(0), runtime.NumCPU())-1, 1), most))
	return func(u weburl.URL, resp httpcache.Response) (*pagelinks.List, error) {
		turns <- struct{}{}
		defer func() { <-turns }()
		return x.Read(u, resp)
	}
}
