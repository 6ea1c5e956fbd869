package accesslog

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const feedLine = `catalyst1 1700000000.250 12 10.0.0.1 TCP_MISS 200 HIER_DIRECT 512 GET "http://A.test/p?q=\"\\" "-" "text/html" - "-"` +
	` "http://a.test/" "Fox \" \"1" "text/html" "fr" "gzip" "document" "-" "-" "-" "-" "" "-" "max-age=60, public" "-" "-" "3" "-" "-" "-"`

func TestFeedLine(t *testing.T) {
	r, err := Feed(1).Parse(feedLine)
	require.NoError(t, err)
	assert.Equal(t, &Record{
		Time: time.UnixMilli(1700000000250), Elapsed: 12 * time.Millisecond, Client: netip.MustParseAddr("10.0.0.1"),
		Status: 200, Size: 512, Method: "GET", Target: `http://A.test/p?q="\`, URL: `http://a.test/p?q="\`,
		Result: "TCP_MISS", Hierarchy: "HIER_DIRECT", Referer: "http://a.test/", UserAgent: `Fox " "1`, Accept: "text/html",
		AcceptLanguage: "fr", AcceptEncoding: "gzip", Destination: "document", Cookie: true,
		ContentType: "text/html", CacheControl: "max-age=60, public", Age: "3",
	}, r)
	_, err = Feed(1).Parse(feedLine[:len(feedLine)-5])
	require.Error(t, err)
}

func TestWhatIsAView(t *testing.T) {
	view := func(change func(*Record)) bool {
		r, _ := Feed(1).Parse(feedLine)
		change(r)
		return r.ShowsPage()
	}
	assert.True(t, view(func(r *Record) { r.Rewritten = "http://a.test/p?q=%22%5C" }))
	assert.True(t, view(func(r *Record) { r.Status, r.ContentType = 304, "" }))
	assert.True(t, view(func(r *Record) { r.Destination, r.Accept, r.UserAgent = "", "*/*", "curl/8" }))
	for name, change := range map[string]func(*Record){
		"POST":   func(r *Record) { r.Method = "POST" },
		"error":  func(r *Record) { r.Status = 404 },
		"image":  func(r *Record) { r.ContentType = "image/png" },
		"frame":  func(r *Record) { r.Destination = "iframe" },
		"XHR":    func(r *Record) { r.Destination, r.RequestedWith = "", "XMLHttpRequest" },
		"jQuery": func(r *Record) { r.Destination, r.Accept = "", "text/html, */*; q=0.01" },
		"axios":  func(r *Record) { r.Destination, r.Accept = "", "application/json, text/plain, */*" },
		"fetch": func(r *Record) {
			r.Destination, r.Accept, r.UserAgent, r.Referer = "", "*/*", "Mozilla/5.0", "http://a.test/"
		},
		"prefetch":  func(r *Record) { r.Purpose = "prefetch" },
		"own":       func(r *Record) { r.Via = Via },
		"denied":    func(r *Record) { r.Result = "TCP_DENIED" },
		"rewritten": func(r *Record) { r.Rewritten = "http://blocked.test/" },
	} {
		assert.False(t, view(change), name)
	}
}

func TestOtherFormats(t *testing.T) {
	f, err := Compile(`%{%Y-%m-%d %H:%M:%S}tg|%6tr %>A 100%% %#ru %{Cache-Control}<h %un %03>Hs`)
	require.NoError(t, err)
	r, err := f.Parse(`2024-01-02 03:04:05|    17 pc1.lab 100% http://a.test/%2541 max-age=1,%20private - 200`)
	require.NoError(t, err)
	assert.Equal(t, time.Date(2024, 1, 2, 3, 4, 5, 0, time.UTC), r.Time)
	assert.True(t, r.Client.IsPrivate())
	assert.Equal(t, "http://a.test/%41 max-age=1, private", string(r.URL)+" "+r.CacheControl)
	assert.Equal(t, 200, r.Status)
	for spec, want := range map[string]string{"%>a %ru": "needs a time", "%ts%ru": "nothing separates", "%{%j}tl %ru": "not supported"} {
		_, err := Compile(spec)
		assert.ErrorContains(t, err, want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(FeedFormat(1, OverICAP), feedLine)
	f.Add(`%>a [%tl] "%rm %ru" %Hs`, `a [01/Aug/1995:04:00:01 +0000] "GET /" 200`)
	f.Fuzz(func(t *testing.T, spec, line string) {
		format, err := Compile(spec)
		if err != nil {
			return
		}
		if r, err := format.Parse(line); err == nil {
			require.False(t, r.Time.IsZero() || strings.ContainsAny(string(r.URL), " \r\n"))
		}
	})
}

func TestOnlyARequestThatCanChangeSomethingIsUnsafe(t *testing.T) {
	for method, want := range map[string]bool{"POST": true, "MKCOL": true, "PURGE": true, "GET": false, "PROPFIND": false, "ICP_QUERY": false,
		"HTCP_TST": false} {
		assert.Equal(t, want, (&Record{Method: method}).Unsafe(), method)
	}
}

func TestHowATransferEndedDoesNotChangeWhereItCameFrom(t *testing.T) {
	for result, want := range map[string]bool{"TCP_MISS": true, "TCP_MISS_ABORTED": true, "TCP_MISS_TIMEDOUT_ABORTED": true,
		"TCP_HIT_ABORTED": false} {
		assert.Equal(t, want, (&Record{Result: result, Hierarchy: "HIER_DIRECT"}).FromOrigin(), result)
	}
}
