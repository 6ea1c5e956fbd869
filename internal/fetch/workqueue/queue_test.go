package workqueue

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/catalyst/catalyst/internal/testenv"
)

type item = Item[string]

func start() time.Time { return time.Unix(1000, 0) }

// drain runs each item for no time, and returns when each started.
func drain(q *Queue[string], sent bool) (order string, times []time.Duration) {
	for now := start(); !now.IsZero(); {
		next, retry := q.Pop(now)
		if next == nil {
			now = retry
			continue
		}
		order, times = order+next.Value, append(times, now.Sub(start()))
		q.Finish(next, sent, now)
	}
	return order, times
}

func TestBestGoesFirstAndWorstIsDropped(t *testing.T) {
	q := New[string](Limits{Size: 4, HostConns: 1})
	for i, priority := range []int{3, 1, 9, 1} {
		name := string(rune('a' + i))
		require.Nil(t, q.Push(&item{Value: name, Host: name, Priority: priority}, start()))
	}
	assert.Equal(t, "c", q.Push(&item{Value: "e", Host: "e"}, start()).Value)
	assert.Equal(t, "f", q.Push(&item{Value: "f", Host: "e"}, start()).Value, "one host may not fill the queue")
	order, _ := drain(q, true)
	assert.Equal(t, "ebda", order)
}

func TestSharersDivideTheRateAndANewLimitAppliesAtOnce(t *testing.T) {
	q := New[string](Limits{Size: 100, HostConns: 1, HostRate: 0.001})
	for range 4 {
		q.Push(&item{Host: "cdn", Sharers: 2}, start())
	}
	first, _ := q.Pop(start())
	q.Finish(first, true, start())
	q.Limit(Limits{Size: 100, HostConns: 1, HostRate: 1}, start())
	_, times := drain(q, true)
	assert.Equal(t, []time.Duration{time.Second, 4 * time.Second, 7 * time.Second}, times)
}

func TestRateAndGap(t *testing.T) {
	const half = 500 * time.Millisecond
	for name, c := range map[string]struct {
		gap  time.Duration
		sent bool
		want []time.Duration
	}{
		"a burst, then the rate": {0, true, []time.Duration{0, 0, half, 2 * half}},
		"crawl delay":            {4 * half, true, []time.Duration{0, 4 * half, 8 * half, 12 * half}},
		"nothing sent":           {4 * half, false, []time.Duration{0, 0, 0, 0}},
	} {
		q := New[string](Limits{Size: 100, HostConns: 4, HostRate: 2})
		for range 4 {
			q.Push(&item{Gap: c.gap}, start())
		}
		_, times := drain(q, c.sent)
		assert.Equal(t, c.want, times, name)
	}
}

func TestLimitsHoldAndNothingIsLost(t *testing.T) {
	testenv.Property(t, func(t *rapid.T) {
		q := New[string](Limits{Size: 12, HostConns: 2, HostRate: 3})
		var running []*item
		pending := 0
		for range 40 {
			switch rapid.IntRange(0, 2).Draw(t, "step") {
			case 0:
				key := rapid.StringMatching("[a-e][1-3]").Draw(t, "key")
				if q.Push(&item{Host: key[:1], Key: key, Priority: rapid.IntRange(0, 3).Draw(t, "priority")}, start()) == nil {
					pending++
				}
			case 1:
				if next, _ := q.Pop(start()); next != nil {
					sameHost := 0
					for _, other := range running {
						require.NotEqual(t, other.Key, next.Key)
						if other.Host == next.Host {
							sameHost++
						}
					}
					require.Less(t, sameHost, 2)
					running = append(running, next)
					pending--
				}
			default:
				if len(running) > 0 {
					q.Finish(running[0], true, start())
					running = running[1:]
				}
			}
		}
		for _, r := range running {
			q.Finish(r, true, start())
		}
		_, times := drain(q, true)
		require.Len(t, times, pending)
		require.Empty(t, q.hosts)
		require.Empty(t, q.parked)
	})
}
