package wiring

import (
	"errors"
	"net/http"
	"runtime"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/keep/index"
	"github.com/catalyst/catalyst/internal/option/offline"
	"github.com/catalyst/catalyst/internal/serve/lookup"
)

// Store is what a System needs of its store.
type Store interface {
	lookup.Store
	offline.HoardStore
	// Put replaces any other version of o, unless outdated then reports that o must not be served.
	Put(o *httpcache.Object, outdated func() bool) error
}

// decoders returns how many responses may be decoded or parsed at once. A hostile one can take about 100 MB, whatever
// its size on the wire. One core is left for answering Squid.
func decoders() int {
	const most = 4
	return min(max(min(runtime.GOMAXPROCS(0), runtime.NumCPU())-1, 1), most)
}

// takeTurn waits until a job's response may be decoded or parsed, if it needs either. The caller must call done afterwards.
func (sys *System) takeTurn(j *engine.Job, response http.Header) (done func()) {
	if !j.NeedsLinks() && len(response["Content-Encoding"]) == 0 {
		return func() {}
	}
	sys.decoding <- struct{}{}
	return func() { <-sys.decoding }
}

// Save classifies the origin's response to a job, and stores it if the cache rules allow. header is the
// request's. If the request was conditional, stale is the copy that it revalidates.
func (sys *System) Save(j *engine.Job, header http.Header, resp *fetcher.Response, stale *httpcache.Object) request.Outcome {
	spec := j.Spec
	if old, _ := sys.Cache.Held(j.Key()); old.Is(httpcache.Hoarded) { // A new version takes its place in the hoard.
		spec.KeepStale = true
	}
	encoded := resp.Header
	if stale != nil && resp.Status == http.StatusNotModified {
		encoded = stale.Header
	}
	done := sys.takeTurn(j, encoded)
	object, out := sys.classifier.Load().Classify(&spec, header, resp, stale)
	done()
	if object == nil {
		return out
	}
	if err := sys.parts.Store.Put(object, func() bool { return j.Outdated(object.Meta) }); errors.Is(err, index.ErrTooBig) {
		out.Why = reason.TooLarge
	} else if err != nil {
		out.Why = reason.StoreDown
	}
	return out
}

// Renewable returns the stored copy that a request with this header could revalidate, or nil.
func (sys *System) Renewable(j *engine.Job, header http.Header) *httpcache.Object {
	meta, ok := sys.Cache.Held(j.URL)
	if !ok || j.ThroughSquid || j.Range != nil || !meta.Is(httpcache.Validator) || !meta.Selects(header) {
		return nil
	}
	stale, _ := sys.parts.Store.Get(j.URL, meta)
	return stale
}

// ReadStore returns the outcome of reading a job's URL from the store.
func (sys *System) ReadStore(j *engine.Job) request.Outcome {
	meta, _ := sys.Cache.Held(j.StoredUnder)
	object, err := sys.parts.Store.Get(j.StoredUnder, meta)
	if err != nil {
		return request.NoResponse(reason.Absent)
	}
	out := request.Outcome{Expires: meta.Expires, ETag: httpcache.StrongETag(object.Header)}
	defer sys.takeTurn(j, object.Header)()
	sys.classifier.Load().ReadLinks(&j.Spec, object.Response, &out)
	return out
}

// ReadSquidCopy returns the outcome of a job that read Squid's cache with this request header.
func (sys *System) ReadSquidCopy(j *engine.Job, header http.Header, resp *fetcher.Response) request.Outcome {
	defer sys.takeTurn(j, resp.Header)()
	return sys.classifier.Load().ClassifySquidCopy(&j.Spec, header, resp)
}
