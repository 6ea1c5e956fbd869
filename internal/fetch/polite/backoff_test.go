package polite

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

func page(n int) weburl.URL { return weburl.URL(fmt.Sprint("http://a.test/", n)) }

func at(d time.Duration) time.Time { return time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC).Add(d) }

func TestPausesAndCoolDowns(t *testing.T) {
	for name, c := range map[string]struct {
		result          request.Result
		times           int // This many different pages stop prefetching from the host.
		url, host       reason.Reason
		hostFor, urlFor time.Duration
	}{
		"Retry-After": {request.Result{Status: 429, Why: reason.Status, RetryAfter: 2 * time.Minute}, 1, reason.RetryAfter, reason.RetryAfter,
			2 * time.Minute, 2 * time.Minute},
		"429": {request.Result{Status: 429, Why: reason.Status}, 1, reason.Backoff, reason.Backoff, firstBackoff, firstBackoff},
		"challenge": {request.Result{Status: 200, Why: reason.Challenge}, 1, reason.Challenge, reason.Challenge,
			challengePause, challengePause},
		"declined": {request.Result{Status: 503, Why: reason.Status}, hostErrors, reason.Declined, reason.Backoff, firstBackoff, CoolDown},
		"timeout":  {request.Result{Status: 0, Why: reason.Timeout}, hostErrors, reason.Backoff, reason.Backoff, firstBackoff, errorCoolDown},
	} {
		b := NewBackoffTable()
		for n := range c.times {
			assert.Equal(t, reason.None, b.CoolingDown(page(-1), true, at(0)), name)
			b.RecordResponse(page(n), c.result, at(0))
			b.RecordPrefetch(page(n), true, c.result, at(0))
			if n == 0 {
				assert.Equal(t, c.url, b.CoolingDown(page(0), true, at(c.urlFor-1000)), name)
			}
		}
		assert.Equal(t, c.host, b.CoolingDown(page(-1), true, at(c.hostFor-1000)), name)
		assert.Equal(t, reason.None, b.CoolingDown(page(-1), true, at(c.hostFor)), name)
		assert.Equal(t, reason.None, b.CoolingDown(page(0), true, at(c.urlFor)), name)
		assert.Equal(t, reason.None, b.CoolingDown("http://b.test/", true, at(0)), name)
	}
}

func TestBackoffDoublesUntilASuccess(t *testing.T) {
	b := NewBackoffTable()
	b.RecordResponse(page(0), request.Result{Status: 429}, at(0))
	b.RecordResponse(page(0), request.Result{Status: 429}, at(time.Minute))
	assert.Equal(t, reason.Backoff, b.Paused(page(0), at(179*time.Second)))
	b.RecordResponse(page(0), request.Result{Status: 200}, at(time.Hour))
	b.RecordResponse(page(0), request.Result{Status: 429}, at(time.Hour))
	assert.Equal(t, reason.None, b.Paused(page(0), at(time.Hour+time.Minute)))
}

func TestAHitEndsTheCoolDownOfAnUnusedURL(t *testing.T) {
	b := NewBackoffTable()
	for range urlUnused {
		b.RecordPrefetch(page(0), true, request.Result{Status: 200}, at(0))
	}
	assert.Equal(t, reason.Unused, b.CoolingDown(page(0), true, at(0)))
	b.RecordHit(page(0))
	assert.Equal(t, reason.None, b.CoolingDown(page(0), true, at(0)))
}

func TestRetryAfterInBothForms(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"120": 2 * time.Minute, "Mon, 01 Jan 2024 01:05:00 GMT": 5 * time.Minute, "99999999999999999999": 24 * time.Hour, "soon": 0, "-1": 0,
	} {
		assert.Equal(t, want, request.RetryAfter(503, http.Header{"Retry-After": {text}, "Date": {"Mon, 01 Jan 2024 01:00:00 GMT"}}, at(0)), text)
	}
}

// A host's cool-down must not depend on the order in which its pages and images happen to arrive.
func TestOnlyResourcesCountTowardsAHostThatIsNeverStorable(t *testing.T) {
	b, noStore := NewBackoffTable(), request.Result{Status: 200, Why: reason.NoStore}
	for n := range 2 * hostUnstorable {
		b.RecordPrefetch(page(n), true, noStore, at(0))
	}
	assert.Equal(t, reason.Unstorable, b.CoolingDown(page(0), true, at(CoolDown-1000)))
	assert.Equal(t, reason.None, b.CoolingDown(page(-1), false, at(0)))

	for n := range hostUnstorable {
		b.RecordPrefetch(page(100+n), false, noStore, at(0))
		b.RecordPrefetch(page(200+n), true, request.Result{Status: 200}, at(0))
	}
	assert.Equal(t, reason.Unstorable, b.CoolingDown(page(-1), false, at(CoolDown-1000)))
	assert.Equal(t, reason.None, b.CoolingDown(page(-1), false, at(CoolDown)))
	assert.Equal(t, reason.None, b.CoolingDown(page(-1), true, at(0)))
}

func TestNewSettingsEndOnlyTheCoolDownsThatSettingsCanCause(t *testing.T) {
	now := time.Unix(1e9, 0)
	for r, want := range map[request.Result]reason.Reason{
		{Why: reason.Address}: reason.None, {Status: 200, Why: reason.TooLarge}: reason.None, {Status: 503, Why: reason.Status}: reason.Declined,
	} {
		b := NewBackoffTable()
		b.RecordPrefetch("http://a.test/", true, r, now)
		assert.NotEqual(t, reason.None, b.CoolingDown("http://a.test/", true, now))
		b.SettingsChanged(now.Add(time.Second))
		assert.Equal(t, want, b.CoolingDown("http://a.test/", true, now.Add(time.Second)))
	}
}
