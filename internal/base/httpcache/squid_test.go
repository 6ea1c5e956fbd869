package httpcache

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/weburl"
)

func TestHowLongSquidKeepsAResponseFresh(t *testing.T) {
	const notKept, day = -1, 24 * time.Hour
	now := time.Unix(1e9, 0).UTC()
	changed := func(ago time.Duration) string { return "Last-Modified: " + now.Add(-ago).Format(http.TimeFormat) }
	for response, want := range map[string]time.Duration{
		"/a|Cache-Control: max-age=600":                       10 * time.Minute,
		"/a|Cache-Control: max-age=600|Age: 60":               9 * time.Minute,
		"/a|Cache-Control: max-age=600|Set-Cookie: id=1":      10 * time.Minute,
		"/a?b|Cache-Control: max-age=600":                     10 * time.Minute,
		"/a|Cache-Control: max-age=864000":                    10 * day,
		"/a|" + changed(100*time.Second):                      20 * time.Second,
		"/a|" + changed(10*day):                               2 * day,
		"/a|" + changed(100*day):                              3 * day,
		"/a|" + changed(-day):                                 0,
		"/a.png?v=1|" + changed(day):                          0,
		"/cgi-bin/a|" + changed(day):                          0,
		"/a|Cache-Control: no-cache, max-age=600":             0,
		"/a|Content-Type: text/html":                          0,
		"/a|Cache-Control: private, max-age=600":              notKept,
		"/a|Cache-Control: no-store|" + changed(10*time.Hour): notKept,
	} {
		parts := strings.Split(response, "|")
		x := Exchange{URL: weburl.URL("http://a.test" + parts[0]), Sent: now, Received: now,
			Response: Response{Status: 200, Header: http.Header{}}}
		for _, field := range parts[1:] {
			name, value, _ := strings.Cut(field, ": ")
			x.Header.Set(name, value)
		}
		meta, kept := AssessAsSquid(x)
		assert.Equal(t, want != notKept, kept, response)
		assert.Equal(t, max(want, 0), meta.Expires.Sub(meta.Received), response)
	}
}

func TestOneHitRaisesALimitAndOneMissDoesNotLowerIt(t *testing.T) {
	l := NewLimit(StockLargest)
	l.Record(20_000, false)
	assert.True(t, l.Allows(StockLargest) && !l.Allows(StockLargest+1))
	l.Record(20_000, true)
	l.Record(3_000_000, true)
	assert.EqualValues(t, 4<<20, l.Value())
}
