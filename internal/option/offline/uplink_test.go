package offline

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/views"
)

func second(n int) time.Time { return time.Unix(1e9+int64(n), 0) }

func noSpares() []string { return nil }

// suspicious returns a watch for which two origins worked, and then a user's request failed.
func suspicious(changes *[]bool) *watch {
	w := newWatch(func(down bool) { *changes = append(*changes, down) })
	w.Fetched("http://a.test/", request.Answered, second(0))
	w.Fetched("http://b.test/", request.Answered, second(0))
	w.Observe(&accesslog.Record{Error: "ERR_DNS_FAIL", Status: 503})
	return w
}

func (w *watch) finish(origin string, result request.Reach, now time.Time) {
	w.Fetched(weburl.URL(origin+"/robots.txt"), result, now)
	w.Checked(result, now)
}

func TestOneAnswerClearsASuspicionAndChecksAreSpaced(t *testing.T) {
	var changes []bool
	w := suspicious(&changes)
	assert.Empty(t, w.Tick(second(1), noSpares), "an origin has only just answered")
	origins := w.Tick(second(5), noSpares)
	require.Len(t, origins, 2)
	w.finish(origins[0], request.Answered, second(5))
	w.finish(origins[1], request.Unanswered, second(6))
	assert.Empty(t, w.Tick(second(60), noSpares), "its own failure starts no further check")
	w.Observe(&accesslog.Record{Error: "ERR_CONNECT_FAIL"})
	assert.Empty(t, w.Tick(second(30), noSpares))
	assert.NotEmpty(t, w.Tick(second(35), noSpares))
	assert.Empty(t, changes)
}

func TestALinkThatDropsEverythingIsDownUntilAnOriginAnswers(t *testing.T) {
	var changes []bool
	w := suspicious(&changes)
	origins := w.Tick(second(5), noSpares)
	assert.Empty(t, w.Tick(second(15), noSpares), "no checks pile up")
	assert.True(t, w.Down())
	w.Observe(&accesslog.Record{Method: "GET", URL: "http://campus.test/", Status: 200, ContentType: "text/html"})
	for _, origin := range origins {
		w.finish(origin, request.Unanswered, second(35))
	}
	origins = w.Tick(second(38), noSpares)
	require.Equal(t, []string{"http://campus.test", "http://a.test", "http://b.test"}, origins)
	w.finish(origins[0], request.NotSent, second(38))
	assert.True(t, w.Down(), "a page from the campus itself proves nothing")
	w.finish(origins[1], request.Answered, second(39))
	w.finish(origins[2], request.Unanswered, second(39))
	assert.Equal(t, []bool{true, false}, changes)
}

func TestLoadFollowsWhatUsersTakeFromOrigins(t *testing.T) {
	var now time.Time
	l := NewLoad(1000, func() time.Time { return now })
	for n := range 100 {
		now = second(n)
		l.Observe(views.Request{Record: &accesslog.Record{Result: "TCP_MISS", Size: 800}})
		l.Observe(views.Request{Record: &accesslog.Record{Result: "TCP_HIT", Size: 1e6}})
	}
	assert.InDelta(t, 0.8, l.Share(second(100)), 0.05)
	assert.Equal(t, reason.LinkBusy, l.Closed(second(100)))
	now = second(130)
	l.Observe(views.Request{Record: &accesslog.Record{Result: "TCP_TUNNEL", Size: 100_000, Elapsed: time.Hour}})
	assert.True(t, l.Idle(now), "a long tunnel counts with its mean rate")
}

func TestAnyOriginThatUsersReachIsAsked(t *testing.T) {
	for want, line := range map[string]accesslog.Record{
		"http://c.test":  {Method: "GET", URL: "http://c.test/a.png", Status: 200},
		"https://d.test": {Method: "CONNECT", Target: "d.test:443", Status: 200},
	} {
		w := suspicious(new([]bool))
		w.Observe(&line)
		assert.Contains(t, w.Tick(second(5), noSpares), want)
	}
}
