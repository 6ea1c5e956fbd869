package images

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/wire"
	"github.com/catalyst/catalyst/internal/engine"
)

const (
	keptBytes = 32 << 20
	// reduceTimeout is how long a reply waits, well within Squid's ICAP timeout. After it the original is
	// sent, and the work continues for the next client.
	reduceTimeout = 400 * time.Millisecond
	saveDataRate  = 1_000_000 / 8
)

// Net is a subnet behind a slow link.
type Net struct {
	Subnet netip.Prefix
	Rate   int64 // Rate is in bytes a second.
}

// Config says who gets reduced images.
type Config struct {
	SaveData bool // Clients that send Save-Data get them.
	Nets     []Net
}

// Stats counts the images that went out reduced.
type Stats struct {
	Images     uint64 `json:"images"`
	SavedBytes uint64 `json:"saved_bytes"`
}

// Reducer is a lookup.Filter that makes images smaller. It is safe for concurrent use.
type Reducer struct {
	cfg           Config
	turns         chan struct{} // turns is a semaphore that bounds memory and processor use.
	working       singleflight.Group
	images, saved atomic.Uint64

	mu   sync.Mutex
	kept *container.LRU[string, []byte] // The value is nil for an image that cannot be reduced.
}

// New returns a filter, or nil if nobody is to get reduced images.
func New(cfg Config) *Reducer {
	if !cfg.SaveData && len(cfg.Nets) == 0 {
		return nil
	}
	return &Reducer{cfg: cfg, turns: make(chan struct{}, min(max(runtime.NumCPU()/2, 1), 4)),
		kept: container.NewLRU[string, []byte](keptBytes)}
}

// Plug implements engine.Option.
func (f *Reducer) Plug(h *engine.Hooks) { h.Serve.Filters = append(h.Serve.Filters, f) }

// Stats returns the counts so far.
func (f *Reducer) Stats() Stats {
	return Stats{f.images.Load(), f.saved.Load()}
}

// rate returns the rate of the client's link, or zero if the request must get the original, as a download
// must. The narrowest subnet wins.
func (f *Reducer) rate(r httpcache.Request) int64 {
	dest := r.Header.Get("Sec-Fetch-Dest")
	if image := dest == "image" || dest == "" && strings.HasPrefix(r.Header.Get("Accept"), "image/"); !image ||
		httpcache.NoTransform(r.Header) {
		return 0
	}
	slow, _ := wire.Narrowest(f.cfg.Nets, func(n Net) netip.Prefix { return n.Subnet }, r.Client)
	if f.cfg.SaveData && httpcache.SavesData(r.Header) {
		return min(cmp.Or(slow.Rate, saveDataRate), saveDataRate)
	}
	return slow.Rate
}

// Apply implements lookup.Filter. It reduces an image if the client qualifies, no-transform is absent and the
// result is smaller.
func (f *Reducer) Apply(r httpcache.Request, o *httpcache.Object, reply *httpcache.Response) {
	h := reply.Header
	kind := strings.ToLower(h.Get("Content-Type"))
	if reply.Status != http.StatusOK || len(reply.Body) == 0 || h.Get("Content-Encoding") != "" ||
		!strings.HasPrefix(kind, "image/jpeg") && !strings.HasPrefix(kind, "image/png") || httpcache.NoTransform(h) {
		return
	}
	rate := f.rate(r)
	if rate == 0 {
		return
	}
	small := f.reduced(fmt.Sprint(levelFor(rate), o.Received, o.URL), reply.Body, levelFor(rate))
	if small == nil {
		return
	}
	f.images.Add(1)
	f.saved.Add(uint64(len(reply.Body) - len(small)))
	// With the original's validators, a cache could pass this off as the original, or join ranges of the two.
	for _, name := range [...]string{"Etag", "Last-Modified", "Accept-Ranges", "Expires", "Content-Md5", "Content-Digest",
		"Repr-Digest", "Digest"} {
		delete(h, name)
	}
	control := "private, must-revalidate, max-age=" + strconv.Itoa(int(max(o.Expires.Sub(o.AgeOrigin), 0).Seconds()))
	h["Cache-Control"], h["Vary"] = []string{control}, append(slices.Clone(h["Vary"]), "Save-Data")
	h["Content-Length"], reply.Body = []string{strconv.Itoa(len(small))}, small
}

func (f *Reducer) reduced(key string, file []byte, l level) []byte {
	f.mu.Lock()
	small, known := f.kept.Get(key)
	f.mu.Unlock()
	if known {
		return small
	}
	done := f.working.DoChan(key, func() (any, error) {
		select {
		case f.turns <- struct{}{}:
			defer func() { <-f.turns }()
		case <-time.After(reduceTimeout):
			return nil, context.DeadlineExceeded
		}
		small := reduce(file, l)
		f.mu.Lock()
		defer f.mu.Unlock()
		f.kept.PutCost(key, small, 200+len(key)+len(small))
		return small, nil
	})
	select {
	case result := <-done:
		small, _ = result.Val.([]byte)
	case <-time.After(reduceTimeout):
	}
	return small
}
