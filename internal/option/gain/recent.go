package gain

import (
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
)

// Prefetch describes a recent prefetch. It names no client.
type Prefetch struct {
	URL       weburl.URL    `json:"url"`
	At        time.Time     `json:"at"`
	Bytes     int64         `json:"bytes"`
	NotStored reason.Reason `json:"not_stored"`
	Used      bool          `json:"used"`

	site string
}

// recent is a ring, in which a prefetch's place follows from its serial number.
type recent struct {
	ring [recentKept]Prefetch
	next uint32
}

const recentKept = 128 // A power of two stays in step when the serial numbers wrap.

func (r *recent) add(f engine.Fetch, serial uint32, now time.Time) {
	r.ring[serial%recentKept] = Prefetch{URL: f.URL, At: now, Bytes: f.Bytes, NotStored: f.Why, site: f.Site}
	r.next = serial + 1
}

func (r *recent) used(serial uint32) {
	if r.next-serial <= recentKept {
		r.ring[serial%recentKept].Used = true
	}
}

func (r *recent) forget(site string) {
	for i, p := range r.ring {
		if p.URL != "" && (p.site == site || p.URL.Site() == site) {
			r.ring[i] = Prefetch{}
		}
	}
}

// Recent returns the latest prefetches, the newest first.
func (m *Meter) Recent() []Prefetch {
	list := []Prefetch{}
	for ago := range min(m.recent.next, recentKept) {
		if p := m.recent.ring[(m.recent.next-1-ago)%recentKept]; p.URL != "" {
			list = append(list, p)
		}
	}
	return list
}
