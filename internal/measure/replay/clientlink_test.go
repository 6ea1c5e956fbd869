package replay

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

func TestOnlyIdleTimeCarriesPushes(t *testing.T) {
	type result struct {
		saved, wasted int64
		waited        float64
	}
	for _, c := range []struct {
		idle   time.Duration
		buffer int64
		want   result
	}{
		{9 * time.Second, 9000, result{1, 4000, 0}},
		{5 * time.Second, 9000, result{1, 3000, 0}}, // The third page is cut off.
		{3 * time.Second, 9000, result{1, 2000, 1}}, // The wanted page is in transfer.
		{time.Second, 9000, result{0, 1000, 2}},
		{9 * time.Second, 3000, result{0, 2000, 2}},
		{time.Hour, 9000, result{0, 6000, 2}},
	} {
		m, start := newLastMileLinks(LastMile{Rate: 1000, Buffer: c.buffer}), time.Unix(1e9, 0)
		view := func(u weburl.URL, at time.Time) *accesslog.Record {
			return &accesslog.Record{Time: at, Method: "GET", URL: u, Status: 200, ContentType: "text/html", Size: 2000}
		}
		m.Begin(view("home", start))
		expires := start.Add(time.Minute)
		m.Offer(netip.Addr{}, []push{{"first", 2000, expires}, {"second", 2000, expires}, {"third", 2000, expires}})
		click := view("second", start.Add(c.idle))
		if _, buffered := m.Begin(click); !buffered {
			m.Sent(click, 0, false)
		}
		assert.Equal(t, c.want, result{m.Saved, m.PushedBytes - m.UsedBytes, m.Waited}, c.idle)
	}
}
