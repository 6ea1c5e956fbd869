package lookup

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
)

func TestRequestsWaitForAStalledPrefetchOnlyInBoundedNumbersAndTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, stalled := New(nil, time.Now, nil), &Arrival{URL: "https://a.test/"}
		c.Configure(Config{Harmless: cookies.NewList(true, nil)})
		c.Arrivals.Expect(stalled)
		began, waits := time.Now(), make(chan time.Duration)
		c.Arrivals.Start(stalled, time.Millisecond, began)
		for range maxJoined + 10 {
			go func() {
				assert.False(t, c.Await(httpcache.Request{Method: http.MethodGet, URL: stalled.URL}))
				waits <- time.Since(began)
			}()
		}
		synctest.Wait()
		queued := &Arrival{URL: "https://a.test/queued"}
		c.Arrivals.Expect(queued)
		c.Await(httpcache.Request{Method: http.MethodGet, URL: queued.URL})
		assert.False(t, c.Arrivals.Start(queued, 0, began), "a request that cannot wait still calls its prefetch off")
		counts := map[time.Duration]int{}
		for range maxJoined + 10 {
			counts[<-waits]++
		}
		assert.Equal(t, map[time.Duration]int{0: 10, MaxJoin: maxJoined}, counts)
	})
}
