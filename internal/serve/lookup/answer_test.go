package lookup_test

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/testenv"
	"github.com/catalyst/catalyst/internal/testenv/campus"
)

const next weburl.URL = "https://a.test/a"

// prefetched returns a campus whose store holds next, with those fields.
func prefetched(t *testing.T, fields string) *campus.Campus {
	c := campus.New(campus.Settings(t), numbered(fields, ""))
	c.Open(1, home, "")
	c.Wait(time.Second)
	require.True(t, c.Cache.Has([]byte(next)))
	return c
}

func answer(c *campus.Campus, method string, fields ...string) (sent int, why reason.Reason) {
	r := httpcache.Request{Method: method, URL: next, Header: testenv.Browser("https://a.test", true), Client: campus.Address(1)}
	for field := range slices.Chunk(fields, 2) {
		r.Header.Set(field[0], field[1])
	}
	why = c.Cache.Answer(r, func(httpcache.Response) { sent++ })
	return sent, why
}

func TestAMissSendsNothingAndIsCountedByItsReason(t *testing.T) {
	c := prefetched(t, campus.Fresh)
	for want, fields := range map[reason.Reason][]string{
		reason.Credentials: {"Authorization", "Basic eDp5"}, reason.Cookies: {"Cookie", "id=7"},
		reason.Reload: {"Cache-Control", "no-cache"}, reason.CORS: {"Origin", "https://b.test"},
	} {
		sent, why := answer(c, http.MethodGet, fields...)
		assert.Zero(t, sent)
		assert.Equal(t, want, why)
		assert.EqualValues(t, 1, c.Cache.Stats().Misses[want])
	}
	c.Wait(10 * time.Minute)
	_, why := answer(c, http.MethodGet)
	assert.Equal(t, reason.Stale, why)
	assert.False(t, c.Cache.Offers([]byte(next)))
}

func TestADryRunServesNothingThatIsStored(t *testing.T) {
	c := prefetched(t, campus.Fresh)
	c.Configure(campus.Settings(t, "dry-run", "true"))
	sent, why := answer(c, http.MethodGet)
	assert.Zero(t, sent)
	assert.Equal(t, reason.DryRun, why)
	assert.False(t, c.Cache.Offers([]byte(next)))
}

func TestHEADDoesNotUseUpACopy(t *testing.T) {
	c := prefetched(t, "")
	var sent []int
	for _, method := range []string{http.MethodHead, http.MethodGet, http.MethodGet} {
		n, _ := answer(c, method)
		sent = append(sent, n)
	}
	assert.Equal(t, []int{1, 1, 0}, sent)
}

func TestAnObjectInMemoryIsNotServedOnceANewerOneIsStored(t *testing.T) {
	c := prefetched(t, campus.Fresh)
	c.Open(2, next, "")
	old := c.Open(3, next, "") // The second hit puts it in memory.
	c.Send(httpcache.Request{Method: http.MethodPut, URL: next, Header: http.Header{}})
	assert.False(t, c.Cache.Has([]byte(next)))
	c.Open(4, home, "")
	c.Wait(time.Second)
	now := c.Open(4, next, "")
	require.True(t, old.Hit && now.Hit)
	assert.NotEqual(t, old.Body, now.Body)
}

func TestALostFeedEndsTheEvidenceAboutCookies(t *testing.T) {
	c := prefetched(t, campus.Fresh)
	require.False(t, c.Open(2, "https://a.test/b", "theme=dark").Hit)
	c.Wait(time.Second)
	require.True(t, c.Open(2, next, "theme=dark").Hit)
	c.Cache.FeedLost()
	assert.False(t, c.Open(2, next, "theme=dark").Hit, "a sign-in may have gone unseen")
}
