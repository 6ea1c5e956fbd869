package hints

import (
	"net/http"
	"net/netip"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	tableBytes = 16 << 20
	remembered = 30 * time.Minute
)

type key struct {
	client netip.Addr
	url    weburl.URL
}

type hint struct {
	page   weburl.URL
	at     time.Time
	pushed *accesslog.Record // the browser's fetch, once the log has shown it
}

// Stats counts pages.
type Stats struct {
	Offered uint64 `json:"offered"`
	Pushed  uint64 `json:"pushed"`
	Used    uint64 `json:"used"`
}

// table remembers what each client was hinted. It is not safe for concurrent use.
type table struct {
	Stats
	hints *container.LRU[key, *hint]
}

// newTable returns an empty book.
func newTable() *table { return &table{hints: container.NewLRU[key, *hint](tableBytes)} }

// Offer notes the hints that go out with a page.
func (b *table) Offer(page httpcache.Request, links []weburl.URL, now time.Time) {
	for _, u := range links {
		k, h := key{page.Client, u}, &hint{page: page.URL, at: now}
		if old := b.find(k, now); old != nil { // the browser will not fetch it again
			h.pushed = old.pushed
		}
		const cost = 2000 // with a line of the log
		b.hints.PutCost(k, h, cost)
		b.Offered++
	}
}

func (b *table) find(k key, now time.Time) *hint {
	if h, ok := b.hints.Peek(k); ok && now.Sub(h.at) < remembered {
		return h
	}
	return nil
}

// Observe takes a line of the log, and reports whether it is a browser following a hint.
//
// The opening of a pushed page makes no request. If the line's Referer gives one
// away, opened is the line that it would have made.
func (b *table) Observe(r *accesslog.Record, now time.Time) (push bool, opened *accesslog.Record) {
	if h := b.find(key{r.Client, r.URL}, now); h != nil && r.Purpose != "" {
		if r.Status == http.StatusOK {
			h.pushed = new(*r)
			b.Pushed++
		}
		return true, nil
	} else if h != nil {
		h.pushed = nil // it was asked for after all
	}
	from, _ := weburl.Key(r.Referer)
	if h := b.find(key{r.Client, from}, now); h != nil && h.pushed != nil {
		opened, h.pushed = h.pushed, nil
		opened.Time, opened.Elapsed, opened.Referer, opened.Purpose, opened.Destination = r.Time, 0, string(h.page), "", "document"
		b.Used++
	}
	return false, opened
}

// Forget removes what names a client.
func (b *table) Forget(client netip.Addr) {
	for k := range b.hints.All() {
		if k.client == client {
			b.hints.Remove(k)
		}
	}
}
