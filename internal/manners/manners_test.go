package manners

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/intake"
)

func page(n int) weburl.URL { return weburl.URL(fmt.Sprint("http://a.test/", n)) }

func at(d time.Duration) time.Time { return time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC).Add(d) }

func TestRests(t *testing.T) {
	for name, c := range map[string]struct {
		result          intake.Result
		times           int // different pages, before the host is left alone
		url, host       reason.Reason
		hostFor, urlFor time.Duration
	}{
		"Retry-After": {intake.Result{Status: 429, Why: reason.Status, RetryAfter: 2 * time.Minute}, 1, reason.RetryAfter, reason.RetryAfter, 2 * time.Minute, 2 * time.Minute},
		"429":         {intake.Result{Status: 429, Why: reason.Status}, 1, reason.Backoff, reason.Backoff, firstBackoff, firstBackoff},
		"challenge":   {intake.Result{Status: 200, Why: reason.Challenge}, 1, reason.Challenge, reason.Challenge, challengePause, challengePause},
		"declined":    {intake.Result{Status: 503, Why: reason.Status}, hostErrors, reason.Declined, reason.Backoff, firstBackoff, rest},
		"timeout":     {intake.Result{Status: 0, Why: reason.Timeout}, hostErrors, reason.Backoff, reason.Backoff, firstBackoff, errorRest},
		"unused":      {intake.Result{Status: 200}, hostUnused, reason.None, reason.Unused, rest, rest},
	} {
		b := New()
		for n := range c.times {
			assert.Equal(t, reason.None, b.Resting(page(-1), true, at(0)), name)
			b.Heed(page(n), c.result, at(0))
			b.Spent(page(n), true, c.result, at(0))
			if n == 0 {
				assert.Equal(t, c.url, b.Resting(page(0), true, at(c.urlFor-1000)), name)
			}
		}
		assert.Equal(t, c.host, b.Resting(page(-1), true, at(c.hostFor-1000)), name)
		assert.Equal(t, reason.None, b.Resting(page(-1), true, at(c.hostFor)), name)
		assert.Equal(t, reason.None, b.Resting(page(0), true, at(c.urlFor)), name)
		assert.Equal(t, reason.None, b.Resting("http://b.test/", true, at(0)), name)
	}
}

func TestBackoffDoublesUntilASuccess(t *testing.T) {
	b := New()
	b.Heed(page(0), intake.Result{Status: 429}, at(0))
	b.Heed(page(0), intake.Result{Status: 429}, at(time.Minute))
	assert.Equal(t, reason.Backoff, b.Paused(page(0), at(179*time.Second)))
	b.Heed(page(0), intake.Result{Status: 200}, at(time.Hour))
	b.Heed(page(0), intake.Result{Status: 429}, at(time.Hour))
	assert.Equal(t, reason.None, b.Paused(page(0), at(time.Hour+time.Minute)))
}

func TestAHitEndsTheRestOfAnUnusedURL(t *testing.T) {
	b := New()
	for range urlUnused {
		b.Spent(page(0), true, intake.Result{Status: 200}, at(0))
	}
	assert.Equal(t, reason.Unused, b.Resting(page(0), true, at(0)))
	b.Used(page(0))
	assert.Equal(t, reason.None, b.Resting(page(0), true, at(0)))
}

func TestRetryAfterInBothForms(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"120": 2 * time.Minute, "Mon, 01 Jan 2024 01:05:00 GMT": 5 * time.Minute, "99999999999999999999": 24 * time.Hour, "soon": 0, "-1": 0,
	} {
		assert.Equal(t, want, intake.RetryAfter(503, http.Header{"Retry-After": {text}, "Date": {"Mon, 01 Jan 2024 01:00:00 GMT"}}, at(0)), text)
	}
}

// Whether a host rests must not depend on the order in which its pages and images happen to arrive.
func TestOnlyResourcesCountTowardsAHostThatIsNeverStorable(t *testing.T) {
	b, noStore := New(), intake.Result{Status: 200, Why: reason.NoStore}
	for n := range 2 * hostUnstorable {
		b.Spent(page(n), true, noStore, at(0))
	}
	assert.Equal(t, reason.Unstorable, b.Resting(page(0), true, at(rest-1000)))
	assert.Equal(t, reason.None, b.Resting(page(-1), false, at(0)))

	for n := range hostUnstorable {
		b.Spent(page(100+n), false, noStore, at(0))
		b.Spent(page(200+n), true, intake.Result{Status: 200}, at(0))
	}
	assert.Equal(t, reason.Unstorable, b.Resting(page(-1), false, at(rest-1000)))
	assert.Equal(t, reason.None, b.Resting(page(-1), false, at(rest)))
	assert.Equal(t, reason.None, b.Resting(page(-1), true, at(0)))
}

func TestNewSettingsEndOnlyTheRestsThatSettingsCanCause(t *testing.T) {
	now := time.Unix(1e9, 0)
	for r, want := range map[intake.Result]reason.Reason{
		{Why: reason.Address}: reason.None, {Status: 200, Why: reason.TooLarge}: reason.None, {Status: 503, Why: reason.Status}: reason.Declined,
	} {
		b := New()
		b.Spent("http://a.test/", true, r, now)
		assert.NotEqual(t, reason.None, b.Resting("http://a.test/", true, now))
		b.SettingsChanged(now.Add(time.Second))
		assert.Equal(t, want, b.Resting("http://a.test/", true, now.Add(time.Second)))
	}
}
