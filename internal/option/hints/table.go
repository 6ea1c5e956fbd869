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
	pushed *accesslog.Record // pushed is the browser's fetch, once the log has shown it.
}

// Stats counts the pages that were hinted, fetched by a browser, and then opened.
type Stats struct {
	Offered uint64 `json:"offered"`
	Pushed  uint64 `json:"pushed"`
	Used    uint64 `json:"used"`
}

// table remembers the hints sent to each client. It is not safe for concurrent use.
type table struct {
	Stats
	hints *container.LRU[key, *hint]
}

// newTable returns an empty table.
func newTable() *table { return &table{hints: container.NewLRU[key, *hint](tableBytes)} }

// Offer notes the hints that go out with a page.
func (t *table) Offer(page httpcache.Request, links []weburl.URL, now time.Time) {
	for _, u := range links {
		k, h := key{page.Client, u}, &hint{page: page.URL, at: now}
		if old := t.find(k, now); old != nil { // The browser will not fetch it again.
			h.pushed = old.pushed
		}
		const cost = 2000 // The cost includes a log record.
		t.hints.PutCost(k, h, cost)
		t.Offered++
	}
}

func (t *table) find(k key, now time.Time) *hint {
	if h, ok := t.hints.Peek(k); ok && now.Sub(h.at) < remembered {
		return h
	}
	return nil
}

// Observe records a log line, and reports whether it is a browser following a hint.
//
// Opening a pushed page makes no request. If the line's Referer shows that one was opened, used is its hint.
func (t *table) Observe(r *accesslog.Record, now time.Time) (push bool, used hint) {
	if h := t.find(key{r.Client, r.URL}, now); h != nil && r.Purpose != "" {
		if r.Status == http.StatusOK {
			h.pushed = new(*r)
			t.Pushed++
		}
		return true, hint{}
	} else if h != nil {
		h.pushed = nil // The browser requested it after all.
	}
	from, _ := weburl.Key(r.Referer)
	if h := t.find(key{r.Client, from}, now); h != nil && h.pushed != nil {
		used, h.pushed = *h, nil
		t.Used++
	}
	return false, used
}

// Forget removes all records of a client.
func (t *table) Forget(client netip.Addr) {
	for k := range t.hints.All() {
		if k.client == client {
			t.hints.Remove(k)
		}
	}
}
