package refresh

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

// Each object costs 1000 bytes a second, and the budget has room for one.
func TestEachCriterionKeepsItsOwnFavouriteUntilNobodyAsks(t *testing.T) {
	objects := []struct {
		name              string
		requests, clients int
		lifetime          time.Duration
	}{{"busy", 100, 3, 12 * time.Second}, {"both", 50, 3, 100 * time.Second}, {"lasting", 3, 3, 160 * time.Second},
		{"one client's", 200, 1, 160 * time.Second}}
	for name, want := range map[string]string{"popularity": "busy", "lifetime": "lasting", "good-fetch": "both", "apl": "both",
		"apl:5": "busy", "apl:0.1": "lasting"} {
		score, err := ParseScore(name)
		require.NoError(t, err)
		p, start := newPlanner(1500, score), time.Unix(1e9, 0)
		for _, o := range objects {
			u, at := weburl.URL(o.name), httpcache.At(start)
			p.Describe(u, httpcache.Meta{Received: at, AgeOrigin: at, Expires: at.Add(o.lifetime)}, int64(750*o.lifetime.Seconds())-overhead,
				request.Client{})
			for n := range o.requests {
				p.Requested(u, netip.AddrFrom4([4]byte{10, 0, 0, byte(n % o.clients)}), start)
			}
		}
		renewed, now := map[string]bool{}, start
		for o, next := p.Next(now); !next.IsZero(); o, next = p.Next(now) {
			now = next
			if o != nil {
				renewed[string(o.URL)] = true
			}
			require.Less(t, now.Sub(start), 7*24*time.Hour)
		}
		assert.Equal(t, map[string]bool{want: true}, renewed, name)
	}
}
