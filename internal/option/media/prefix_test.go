package media

import (
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
)

func TestThePrefixIsWhatTheLinkCannotBringInTime(t *testing.T) {
	film := file{Size: 10_000_000, Seconds: 100, Bandwidth: 90_000}
	assert.Equal(t, []int64{1_000_000 + 200_000}, prefixSizes([]file{film}), "size × (1 − bandwidth/rate), and two seconds")
	film.Bandwidth = 150_000
	assert.Equal(t, []int64{200_000}, prefixSizes([]file{film}), "the link keeps up")

	// Together the files outrun the link by 50 kB/s for the 10 s of the clip.
	clip := file{Size: 1_005_000, Header: 5000, Seconds: 10, Bandwidth: 1}
	assert.Equal(t, []int64{450_000, 455_000, 0}, prefixSizes([]file{film, clip, {}}))
	film.Bandwidth = 1000
	assert.Equal(t, []int64{20_000}, prefixSizes([]file{film}), "no more than can be fetched in time")
}

func TestPrefixesKeepToTheirShare(t *testing.T) {
	s, start := share{Rate: 100_000, Largest: 2_000_000}, time.Unix(1e9, 0)
	var taken int64
	for second := range 600 {
		got := s.Take(5_000_000, start.Add(time.Duration(second)*time.Second))
		require.LessOrEqual(t, got, s.Largest)
		taken += got
	}
	assert.InDelta(t, 100_000*(599+30), taken, probeSize)
}

func heads() map[string]string {
	return map[string]string{
		"mp4": "\x00\x00\x00\x0cftypisom\x00\x00\x10\x00moov\x00\x00\x00\x6cmvhd\x00\x00\x00\x00abcdefgh\x00\x00\x03\xe8\x00\x00\x27\x10",
		"webm": "\x1a\x45\xdf\xa3\x81x\x18\x53\x80\x67\x01\xff\xff\xff\xff\xff\xff\xff\x15\x49\xa9\x66\x8e\x2a\xd7\xb1\x83\x0f" +
			"\x42\x40\x44\x89\x84\x46\x1c\x40\x00",
		"wav": "RIFFsizeWAVEfmt 0123456789ab\x80\x3e\x00\x00",
		"mp3": "\xff\xfb\x90\x00",
	}
}

func TestPlayingTimeIsReadFromTheHead(t *testing.T) {
	for format, head := range heads() {
		_, seconds := timing(append([]byte(head), make([]byte, 100)...), 160_000)
		assert.InDelta(t, 10, seconds, 0.01, format)
	}
}

func FuzzTiming(f *testing.F) {
	for _, head := range heads() {
		f.Add(append([]byte(head), make([]byte, 64)...))
	}
	f.Fuzz(func(t *testing.T, head []byte) {
		m := file{Size: 1e6, Bandwidth: 1e5}
		m.Header, m.Seconds = timing(head, m.Size)
		size := prefixSizes([]file{m})[0]
		require.True(t, size >= 0 && size <= m.Size, size)
	})
}

func TestOnlyAFreshFirstRangeOfOneVersionIsAPrefix(t *testing.T) {
	now := time.Unix(1e9, 0).UTC()
	for change, want := range map[string]reason.Reason{
		"Etag: \"a\"":          reason.None,
		"Etag: W/\"a\"":        reason.NoValidator,
		"Etag: \"a\"\rHost: b": reason.NoValidator,
		"Last-Modified: " + now.Format(http.TimeFormat): reason.NoValidator,
		"Content-Range: bytes 1-4/9":                    reason.NoRange,
		"Content-Range: bytes 0-3/*":                    reason.NoRange,
		"Content-Range: bytes 0-5/9":                    reason.Incomplete,
		"Content-Encoding: gzip":                        reason.NoRange,
		"Cache-Control: no-cache":                       reason.NoCache,
		"Set-Cookie: a=b":                               reason.SetCookie,
	} {
		x := httpcache.Exchange{URL: "http://a.test/v", Sent: now, Received: now}
		x.Status, x.Body, x.Header = 206, []byte("head"), http.Header{
			"Content-Range": {"bytes 0-3/9"}, "Cache-Control": {"max-age=86400"},
			"Date": {now.Format(http.TimeFormat)}, "Last-Modified": {now.Add(-time.Hour).Format(http.TimeFormat)},
		}
		name, value, _ := strings.Cut(change, ": ")
		x.Header.Set(name, value)
		o, _, why := admit(x, time.Second)
		if assert.Equal(t, want, why, change) && why == reason.None {
			assert.False(t, o.Servable(now.Add(life), true), "the file may have changed")
		}
	}
}

func TestOnlyThePlayerThatHadAPrefixIsHeldToItsVersion(t *testing.T) {
	now, checks := time.Unix(1e9, 0).UTC(), NewVersionChecks()
	ask := func(client byte, from, destination string) httpcache.Request {
		return httpcache.Request{
			URL: "https://a.test/v", Client: netip.AddrFrom4([4]byte{10, 0, 0, client}),
			Header: http.Header{"Range": {"bytes=" + from + "-"}, "Sec-Fetch-Dest": {destination}},
		}
	}
	modified := now.Add(-time.Hour).Format(http.TimeFormat)
	checks.Served(ask(1, "0", "video"), http.Header{"Etag": {`"a"`}}, now)
	checks.Served(ask(2, "0", "video"), http.Header{"Last-Modified": {modified}, "Date": {now.Format(http.TimeFormat)}}, now)
	assert.Equal(t, `If-Match: "a"`, checks.Condition(ask(1, "9", "video"), now))
	assert.Equal(t, "If-Unmodified-Since: "+modified, checks.Condition(ask(2, "9", "video"), now))
	assert.Empty(t, checks.Condition(ask(3, "9", "video"), now), "another client")
	assert.Empty(t, checks.Condition(ask(1, "9", "empty"), now), "a download")
	assert.Empty(t, checks.Condition(ask(1, "9", "video"), now.Add(checkLasts)))
	assert.Empty(t, checks.Condition(ask(1, "0", "video"), now))
	assert.Empty(t, checks.Condition(ask(1, "9", "video"), now), "its start came from the origin")
}

func TestWhatArrivesWithTheHeadIsNoMeasureOfBandwidth(t *testing.T) {
	now := time.Unix(1e9, 0)
	x := httpcache.Exchange{URL: "https://a.test/v", Sent: now, Received: now}
	x.Status, x.Body = 206, make([]byte, 64_600)
	x.Header = http.Header{"Content-Range": {"bytes 0-64599/999999"}, "Cache-Control": {"max-age=600"}, "Etag": {`"a"`}}
	_, m, _ := admit(x, time.Second/2)
	assert.InDelta(t, 100_000, m.Bandwidth, 1)
}
