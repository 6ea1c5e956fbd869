package httpcache

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/testenv"
)

const (
	noon     = "Mon, 01 Jan 2024 12:00:00 GMT"
	lastYear = "Sun, 01 Jan 2023 12:00:00 GMT"
	fresh    = "Cache-Control: max-age=600|"
	html     = "Content-Type: text/html|"
)

func start() time.Time { return time.Date(2024, 1, 1, 12, 0, 0, 0, time.UTC) }

// fields reads "Name: value|Name: value".
func fields(text string) http.Header {
	h := http.Header{}
	for line := range strings.SplitSeq(text, "|") {
		if name, value, ok := strings.Cut(line, ": "); ok {
			h.Add(name, value)
		}
	}
	return h
}

func exchange(header string) Exchange {
	return Exchange{
		URL: "http://a.test/x", ForClient: true, Request: fields("User-Agent: A|Accept-Language: en, fr"),
		Sent: start(), Received: start(), Response: Response{http.StatusOK, fields(header), []byte("0123456789")},
	}
}

func admit(t *testing.T, x Exchange) *Object {
	t.Helper()
	o, why := Admit(x, OnceUnmarked)
	require.Equal(t, reason.None, why)
	return o
}

func ask(o *Object, header string, after time.Duration) (Response, reason.Reason) {
	r := Request{Method: http.MethodGet, URL: o.URL, Header: fields(header)}
	access := NoCookies
	if r.Header["Cookie"] != nil {
		access = OtherCookies
	}
	if why := o.Check(r, access, start().Add(after)); why != reason.None {
		return Response{}, why
	}
	return o.Reply(r, start().Add(after))
}

func zipped(plain []byte) []byte {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write(plain)
	_ = w.Close()
	return b.Bytes()
}

func TestWhatIsNotStored(t *testing.T) {
	for header, want := range map[string]reason.Reason{
		fresh + "Cache-Control: NO-STORE":                     reason.NoStore,
		"Cache-Control: max-age=x, no-store":                  reason.NoStore,
		`Cache-Control: a="b, max-age=60, no-store`:           reason.NoStore,
		"Cache-Control: max-age=60 no-store":                  reason.NoStore,
		"Cache-Control: max-age=60; private":                  reason.Private,
		`Cache-Control: max-age=60, private="X-User"`:         reason.Private,
		`Cache-Control: max-age=60, no-cache="Set-Cookie"`:    reason.NoCache,
		"Pragma: no-cache":                                    reason.NoCache,
		"Cache-Control: max-age=0":                            reason.NoCache,
		"Cache-Control: max-age=-1":                           reason.NoCache,
		"Cache-Control: max-age=60, s-maxage=0":               reason.NoCache,
		"Cache-Control: must-revalidate":                      reason.NoCache,
		"Expires: 0":                                          reason.NoCache,
		"Expires: " + lastYear:                                reason.NoCache,
		"Cache-Control: max-age=60|Age: 120":                  reason.Stale,
		"Cache-Control: max-age=60|Age: 99999999999999999999": reason.Stale,
		fresh + "Date: " + lastYear:                           reason.Stale,
		fresh + "Set-Cookie: a=b":                             reason.SetCookie,
		fresh + `Clear-Site-Data: "cookies"`:                  reason.SetCookie,
		fresh + "Vary: Accept, *":                             reason.Vary,
		fresh + "Vary: sec-purpose":                           reason.Vary,
		fresh + "Content-Encoding: gzip":                      reason.Undecodable,
	} {
		_, why := Admit(exchange(header), OnceUnmarked)
		assert.Equal(t, want, why, header)
	}
}

func TestOnlySuccessesAndCacheableRedirectsAreStored(t *testing.T) {
	stored := func(status int, header string) bool {
		x := exchange(header)
		x.Status = status
		o, _ := Admit(x, OnceAll)
		return o != nil
	}
	for _, status := range []int{204, 206, 304, 401, 404, 410, 500} {
		assert.False(t, stored(status, fresh), status)
	}
	assert.True(t, stored(301, ""))
	assert.True(t, stored(302, fresh))
	assert.False(t, stored(302, ""))
}

func TestBodyMustBeProvablyWhole(t *testing.T) {
	x := exchange(fresh)
	x.Unframed = true
	_, why := Admit(x, OnceOff)
	assert.Equal(t, reason.Incomplete, why)
	x.Header.Set("Content-Encoding", "gzip")
	x.Body = zipped(x.Body)
	admit(t, x)
	x.Body = x.Body[:len(x.Body)-1]
	_, why = Admit(x, OnceOff)
	assert.Equal(t, reason.Undecodable, why)
	x.Body = zipped(make([]byte, MaxDecoded+1))
	_, why = Admit(x, OnceOff)
	assert.Equal(t, reason.TooLarge, why)
}

func TestLifetime(t *testing.T) {
	for header, want := range map[string]time.Duration{
		"Cache-Control: max-age=10, s-maxage=20":                     20 * time.Second,
		`Cache-Control: x="a, max-age=1", Max-Age="30"`:              30 * time.Second,
		"Cache-Control: max-age=90|Cache-Control: max-age=30":        30 * time.Second,
		"Cache-Control: max-age=100|Age: 40|Expires: 0":              time.Minute,
		"Expires: Monday, 01-Jan-24 13:00:00 GMT|Date: " + noon:      time.Hour,
		"Last-Modified: Mon, 01 Jan 2024 02:00:00 GMT|Date: " + noon: time.Hour,
		"Cache-Control: max-age=100|Age: 0, 7200":                    100 * time.Second,
		"Cache-Control: max-age=100|Age: 40|Age: 7200":               time.Minute,
		"Expires: Tue Jan  2 12:00:00 2024":                          24 * time.Hour,
		"Expires: SUN, 01 JAN 2024 13:00:00 GMT":                     time.Hour,
		"Last-Modified: " + lastYear:                                 24 * time.Hour,
	} {
		o := admit(t, exchange(header))
		assert.Equal(t, want, o.Expires.Sub(o.Received), header)
		assert.False(t, o.Is(Once), header)
	}
}

func TestNeverServedPastItsLifetimeAndAgeIsTrue(t *testing.T) {
	testenv.Property(t, func(t *rapid.T) {
		draw := func(name string) int { return rapid.IntRange(0, 300).Draw(t, name) }
		maxAge, age, delay, skew, wait := 1+3*draw("max-age"), draw("age"), draw("delay"), draw("skew")-150, draw("wait")
		x := exchange(fmt.Sprintf("Cache-Control: max-age=%d|Age: %d", maxAge, age))
		x.Sent = start().Add(-time.Duration(delay) * time.Second)
		x.Header.Set("Date", start().Add(-time.Duration(skew)*time.Second).Format(http.TimeFormat))
		trueAge := max(skew, age+delay) + wait
		o, why := Admit(x, OnceUnmarked)
		var reply Response
		if o != nil {
			reply, why = ask(o, "", time.Duration(wait)*time.Second)
		}
		require.Equal(t, trueAge < maxAge, why == reason.None)
		if why == reason.None {
			require.Equal(t, fmt.Sprint(trueAge), reply.Header.Get("Age"))
			require.Equal(t, x.Header.Get("Date"), reply.Header.Get("Date"))
		}
	})
}

func TestServeOnce(t *testing.T) {
	o := admit(t, exchange(html))
	reply, why := ask(o, "", 299*time.Second)
	require.Equal(t, reason.None, why)
	assert.Equal(t, "private", reply.Header.Get("Cache-Control"))
	_, why = ask(o, "", 5*time.Minute)
	assert.Equal(t, reason.Stale, why)

	const never = OnceLevels
	for header, lowest := range map[string]ServeOnce{
		"":                                    OnceUnmarked,
		"Cache-Control: no-cache":             OnceAll,
		"Cache-Control: max-age=0":            OnceAll,
		"Cache-Control: max-age=60|Age: 120":  OnceAll,
		"Cache-Control: no-cache, private":    OncePrivate,
		"Cache-Control: private, max-age=600": OncePrivate,
		"Cache-Control: private, no-store":    never,
		"Set-Cookie: id=7":                    never,
	} {
		for level := range OnceLevels {
			x := exchange(header)
			o, _ := Admit(x, level)
			require.Equal(t, level >= lowest, o != nil, "%s under %s", header, level)
			if o != nil {
				assert.True(t, o.Is(Once))
				reply, _ := ask(o, "", 0)
				assert.Equal(t, x.Header.Get("Cache-Control"), OriginCacheControl(reply.Header.Get("Cache-Control")))
			}
			x.ForClient = false
			o, _ = Admit(x, level)
			assert.Nil(t, o, "%s, fetched for nobody", header)
		}
	}
}

func TestAPrivatePageIsNeverHoarded(t *testing.T) {
	x := exchange("Cache-Control: private, max-age=600")
	x.KeepStale = true
	o, _ := Admit(x, OncePrivate)
	assert.False(t, o.Is(Hoarded|MayGoStale))
	x.ForClient = false
	_, why := Admit(x, OncePrivate)
	assert.Equal(t, reason.Private, why)
}

func TestWhoMayBeGivenAPage(t *testing.T) {
	const file = `ETag: "v1"|Last-Modified: ` + lastYear + "|"
	anonymous := []Access{HarmlessCookies, NoCookies}
	for header, want := range map[string][]Access{
		fresh:                                 {OtherCookies, Authenticated, AnonymousByLifetime, AnonymousByETag, HarmlessCookies, NoCookies},
		fresh + html:                          {AnonymousByLifetime, AnonymousByETag, HarmlessCookies, NoCookies},
		file + html:                           {AnonymousByETag, HarmlessCookies, NoCookies},
		file + html + "Cache-Control: public": anonymous,
		html + "Last-Modified: " + lastYear:   anonymous,
		html + `ETag: W/"v1"|Last-Modified: ` + lastYear: anonymous,
		html:                          anonymous,
		"Content-Type: image/png":     anonymous,
		fresh + html + "Vary: Cookie": {NoCookies},
		file + html + "Vary: cookie":  {NoCookies},
	} {
		var got []Access
		o := admit(t, exchange(header))
		for access := range NoCookies + 1 {
			if o.Allows(access) == reason.None {
				got = append(got, access)
			}
		}
		assert.Equal(t, want, got, header)
	}

	varying := admit(t, exchange(fresh+html+"Vary: Cookie"))
	r := Request{Method: http.MethodGet, URL: varying.URL, Header: fields("Cookie: _ga=1")}
	assert.Equal(t, reason.Vary, varying.Check(r, HarmlessCookies.Under(OnceAll), start()))
	assert.Equal(t, reason.None, varying.Check(r, HarmlessCookies.Under(OncePrivate), start()))
}

func TestWhichRequestsAreAnswered(t *testing.T) {
	const cors = "Access-Control-Allow-Origin: "
	for _, c := range []struct {
		stored, request string
		want            reason.Reason
	}{
		{fresh, "Authorization: x", reason.Credentials},
		{fresh, "Cookie: a=b", reason.None},
		{fresh + html, "Cookie: a=b", reason.Cookies},
		{fresh + "Vary: Cookie", "Cookie: a=b", reason.Vary},
		{fresh + "Vary: Cookie", "", reason.None},
		{fresh + "Vary: user-agent, Accept-Language", "User-Agent: A|Accept-Language: en|Accept-Language: fr", reason.None},
		{fresh + "Vary: User-Agent", "User-Agent: B", reason.Vary},
		{fresh + "Vary: User-Agent", "", reason.Vary},
		{fresh + "Vary: X-Theme", "X-Theme: dark", reason.Vary},
		{fresh + "Vary: X-Theme, Accept-Encoding", "Accept-Encoding: br", reason.None},
		{fresh, "Cache-Control: max-age=0, only-if-cached", reason.None},
		{fresh + html, "Cache-Control: max-age=0", reason.Reload},
		{"Last-Modified: " + lastYear, "Cache-Control: max-age=0", reason.Reload},
		{fresh, "Cache-Control: no-cache", reason.Reload},
		{fresh, "Cache-Control: max-age=900|Pragma: no-cache", reason.Reload},
		{fresh, "Cache-Control: max-age=5", reason.Stale},
		{"Cache-Control: max-age=31536000|Age: 900000", "Cache-Control: max-age=259200, only-if-cached", reason.None},
		{"Cache-Control: max-age=31536000|Age: 900000", "Cache-Control: max-age=259200", reason.Stale},
		{"Cache-Control: max-age=31536000|Age: 900000", "Cache-Control: max-age=600, only-if-cached", reason.Stale},
		{fresh + "Vary: Host", "Host: a.test", reason.None},
		{fresh + "Vary: Upgrade-Insecure-Requests", "Upgrade-Insecure-Requests: 1", reason.Vary},
		{fresh, "Cache-Control: min-fresh=595", reason.Stale},
		{"Cache-Control: max-age=5", "Cache-Control: max-stale", reason.Stale},
		{fresh, `If-Match: "a"`, reason.Condition},
		{fresh, "Upgrade: websocket", reason.Method},
		{fresh, "Origin: http://b.test", reason.CORS},
		{fresh, "Origin: http://a.test", reason.None},
		{fresh + cors + "*", "Origin: http://b.test", reason.None},
		{fresh + cors + "*", "Origin: http://b.test|Cookie: a=b", reason.CORS},
		{fresh + cors + "http://c.test", "Origin: http://b.test", reason.CORS},
		{fresh, "Accept-Encoding: gzip, identity;q=0", reason.Encoding},
	} {
		_, why := ask(admit(t, exchange(c.stored)), c.request, 10*time.Second)
		assert.Equal(t, c.want, why, "%s asked with %s", c.stored, c.request)
	}
}

func TestOnlySquidsOwnZeroMaxAgeIsIgnoredForAPage(t *testing.T) {
	const sibling, added = "Cache-Control: max-age=0, only-if-cached|", AddedMaxAge + ": yes"
	for _, c := range []struct {
		url             weburl.URL
		stored, request string
		want            reason.Reason
	}{
		{"http://a.test/x?id=1", fresh, sibling + added, reason.None},
		{"http://a.test/cgi-bin/x", fresh, sibling + added, reason.None},
		{"http://a.test/x?id=1", "", sibling + added, reason.None},
		{"http://a.test/x?id=1", fresh, sibling, reason.Reload},
		{"http://a.test/x?id=1", fresh, sibling + added + "|Pragma: no-cache", reason.Reload},
		{"http://a.test/x?id=1", fresh, "Cache-Control: max-age=0|" + added, reason.Reload},
		{"http://a.test/x", fresh, sibling + added, reason.Reload}, // The admin's own refresh_pattern asks for this.
	} {
		x := exchange(html + c.stored)
		x.URL = c.url
		_, why := ask(admit(t, x), c.request, time.Second)
		assert.Equal(t, c.want, why, c)
	}
}

func TestAPageWithAQueryHasNoHeuristicLifetime(t *testing.T) {
	x := exchange(html + "Last-Modified: " + lastYear)
	assert.False(t, admit(t, x).Is(Once))
	x.URL += "?id=1"
	assert.True(t, admit(t, x).Is(Once))
}

func TestConditionsAndRanges(t *testing.T) {
	o := admit(t, exchange(fresh+`ETag: "v,1"|Last-Modified: `+lastYear))
	for request, want := range map[string]string{
		`If-None-Match: "x", W/"v,1"`:                      "304  ",
		`If-None-Match: "x"|If-Modified-Since: ` + noon:    "200  0123456789",
		"If-Modified-Since: " + lastYear:                   "304  ",
		"If-Modified-Since: Sat, 01 Jan 2022 12:00:00 GMT": "200  0123456789",
		"Range: bytes=2-4":                                 "206 bytes 2-4/10 234",
		"Range: bytes=8-":                                  "206 bytes 8-9/10 89",
		"Range: bytes=8-99":                                "206 bytes 8-9/10 89",
		"Range: bytes=-3":                                  "206 bytes 7-9/10 789",
		"Range: bytes=10-":                                 "416 bytes */10 ",
		"Range: bytes=4-2":                                 "200  0123456789",
		"Range: bytes=0-1,4-5":                             "200  0123456789",
		`Range: bytes=0-0|If-Range: "v,1"`:                 "206 bytes 0-0/10 0",
		`Range: bytes=0-0|If-Range: W/"v,1"`:               "200  0123456789",
		"Range: bytes=0-0|If-Range: " + lastYear:           "206 bytes 0-0/10 0",
		"Range: bytes=0-0|If-Range: " + noon:               "200  0123456789",
	} {
		reply, _ := ask(o, request, 0)
		assert.Equal(t, want, fmt.Sprint(reply.Status, " ", reply.Header.Get("Content-Range"), " ", string(reply.Body)), request)
	}
	head, _ := o.Reply(Request{Method: http.MethodHead, URL: o.URL}, start())
	assert.Empty(t, head.Body)
	assert.Equal(t, "10", head.Header.Get("Content-Length"))
}

func TestBodyIsDecodedForAClientThatCannotTakeIt(t *testing.T) {
	x := exchange(fresh + `Content-Encoding: gzip|ETag: "z"|Connection: X-Hop|X-Hop: 1|Keep-Alive: 5`)
	x.Body = zipped(x.Body)
	o := admit(t, x)
	reply, _ := ask(o, "Accept-Encoding: br, GZIP;q=0.5", 0)
	assert.Equal(t, x.Body, reply.Body)
	for _, request := range []string{"", "Accept-Encoding: *, gzip;q=0", "Accept-Encoding: br"} {
		reply, _ = ask(o, request, 0)
		assert.Equal(t, "0123456789", string(reply.Body))
		assert.Equal(t, fields(fresh+`ETag: W/"z"|Age: 0|Content-Length: 10|Date: `+noon), reply.Header)
	}
	_, why := ask(o, "Cache-Control: no-transform", 0)
	assert.Equal(t, reason.Encoding, why)
}

func TestRenewal(t *testing.T) {
	o := admit(t, exchange(fresh+`ETag: "a"|X-Kept: 1|Last-Modified: `+lastYear))
	assert.Equal(t, fields(`If-None-Match: "a"|If-Modified-Since: `+lastYear), o.Conditions())
	renewed, ok := o.Renew(fields(`ETag: "a"|Cache-Control: max-age=5|Content-Encoding: gzip`))
	require.True(t, ok)
	assert.Equal(t, Response{200, fields(`Cache-Control: max-age=5|ETag: "a"|X-Kept: 1|Last-Modified: ` + lastYear), o.Body}, renewed)
	_, ok = o.Renew(fields(`ETag: "b"`))
	assert.False(t, ok)
}

func FuzzRules(f *testing.F) {
	f.Add(fresh+`ETag: "a"|Vary: Accept`, `Range: bytes=1-|If-Range: "a"|Accept-Encoding: *;q=1`)
	f.Add(`Cache-Control: a="b,c", no-store`, "Cache-Control: max-age=0")
	f.Fuzz(func(t *testing.T, stored, request string) {
		o, _ := Admit(exchange(stored+"|Cache-Control: no-store"), OncePrivate)
		require.Nil(t, o)
		o, _ = Admit(exchange(stored), OncePrivate)
		if o == nil {
			return
		}
		require.True(t, o.Fresh(start()))
		if reply, why := ask(o, request, 0); why == reason.None {
			require.Contains(t, "0123456789", string(reply.Body))
			require.Empty(t, reply.Header["Set-Cookie"])
		}
	})
}

func TestAnExpiresThatIsNoExactDateIsStale(t *testing.T) {
	for _, date := range []string{"Thu, 18  Aug  2050 02:01:18 GMT", "Thu, 18 Aug 2050 2:01:18 GMT", "Thu, 18 Aug 2050 02:01:18.5 GMT",
		"Thursday, 18-Aug-50 02:01:18 PST"} {
		_, why := Admit(exchange("Expires: "+date), OnceUnmarked)
		assert.Equal(t, reason.NoCache, why, date)
	}
}

func TestOnlyTheTokenOnSavesData(t *testing.T) {
	for value, want := range map[string]bool{"on": true, "x; ON": true, "none": false, "off": false} {
		assert.Equal(t, want, SavesData(http.Header{"Save-Data": {value}}), value)
	}
}

func TestTheLifetimeOfACopyIsCheckedAndNamesItsLevel(t *testing.T) {
	var lifetimes OnceLifetimes
	for _, bad := range []string{"", "5m", "off=1m", "secret=1m", "private", "private=", "private=5", "private=9s", "private=11m", "all=-1m"} {
		require.Error(t, lifetimes.Add(bad), bad)
	}
	assert.Zero(t, lifetimes)
	require.NoError(t, lifetimes.Add(" private = 2m30s "))
	assert.Equal(t, []time.Duration{5 * time.Minute, time.Minute, 150 * time.Second},
		[]time.Duration{lifetimes.Of(OnceUnmarked), lifetimes.Of(OnceAll), lifetimes.Of(OncePrivate)})
}
