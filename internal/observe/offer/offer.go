// Package offer remembers the pages that each client's browser may prefetch, and follows them until they are opened.
//
// A browser opens a page that it has prefetched without making a request. So the options that have browsers prefetch
// keep the prefetch's line of the log here, to stand in for the page view once something shows the click.
package offer

import (
	"net/netip"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// Lasts is how long a page is taken to stay open, and so how long its offers hold.
const Lasts = 30 * time.Minute

const (
	tableBytes = 32 << 20
	offerBytes = 2000 // The cost of an offer includes a line of the log.
)

// Key is a URL, as one client has it.
type Key struct {
	Client netip.Addr
	URL    weburl.URL
}

// KeyOf returns a key that may be kept, since it does not point into a request or a line of the log.
func KeyOf(client netip.Addr, u weburl.URL) Key {
	return Key{client, weburl.URL(strings.Clone(string(u)))}
}

// Offer is a page that a browser may prefetch.
type Offer struct {
	From    weburl.URL        // From is the page that has the link.
	AtOnce  bool              // AtOnce says that the browser does not wait for the pointer.
	Fetched *accesslog.Record // Fetched is the browser's prefetch, from when the log shows it until it is used.
	Clicked bool              // Clicked says that the user opened the page before the log showed the prefetch.

	at time.Time
}

// Table is not safe for concurrent use.
type Table struct{ offers *container.LRU[Key, *Offer] }

// NewTable returns an empty table.
func NewTable() Table { return Table{container.NewLRU[Key, *Offer](tableBytes)} }

// Put makes or renews an offer. A renewed one keeps its prefetch, since the browser may not fetch the page again.
func (t Table) Put(k Key, from weburl.URL, atOnce bool, now time.Time) {
	o := &Offer{From: from, AtOnce: atOnce, at: now}
	if old := t.Find(k, now); old != nil {
		o.Fetched = old.Fetched
	}
	t.offers.PutCost(KeyOf(k.Client, k.URL), o, offerBytes+len(k.URL))
}

// Find returns nil if no such offer holds. The caller may change the offer.
func (t Table) Find(k Key, now time.Time) *Offer {
	if o, ok := t.offers.Peek(k); ok && now.Sub(o.at) < Lasts {
		return o
	}
	return nil
}

// Forget removes the offers that match.
func (t Table) Forget(match func(Key) bool) {
	t.offers.RemoveFunc(func(k Key, _ *Offer) bool { return match(k) })
}
