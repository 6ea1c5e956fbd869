package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/operate/admin"
)

const soundRate = 192_000 // The rate is in bytes a second.

// sound returns a WAV file of noise.
func sound(seconds int) []byte {
	size := uint32(seconds * soundRate)
	head := binary.LittleEndian.AppendUint32([]byte("RIFF"), size+36)
	head = append(head, "WAVEfmt \x10\x00\x00\x00\x01\x00\x02\x00\x80\xbb\x00\x00\x00\xee\x02\x00\x04\x00\x10\x00data"...)
	return append(binary.LittleEndian.AppendUint32(head, size), noise("", int(size))...)
}

// slowFile is read at a rate in bytes a second, and counts what was.
type slowFile struct {
	io.ReadSeeker
	rate int
	sent *atomic.Int64
}

func (f slowFile) Read(b []byte) (int, error) {
	n, err := f.ReadSeeker.Read(b[:min(len(b), 8192)])
	f.sent.Add(int64(n))
	if f.rate > 0 {
		time.Sleep(time.Duration(n) * time.Second / time.Duration(f.rate))
	}
	return n, err
}

// media serves a file with ranges, each response after a delay and at a rate. It returns the count of bytes sent.
func (s *site) media(path string, file []byte, delay time.Duration, rate int, fields ...string) *atomic.Int64 {
	sent := new(atomic.Int64)
	s.handle(path, func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(delay)
		setFields(w.Header(), append([]string{"Content-Type: audio/wav", fresh, `ETag: "v1"`}, fields...))
		http.ServeContent(w, r, "", time.Time{}, slowFile{bytes.NewReader(file), rate, sent})
	})
	return sent
}

func (s *site) ranges(path string) (ranges []string) {
	for _, r := range s.seen(func(r *http.Request) bool { return r.URL.Path == path }) {
		ranges = append(ranges, r.Header.Get("Range"))
	}
	return ranges
}

// player plays a file, and notes in seconds when it started and how long it stalled.
func player(src string) string {
	return `<audio autoplay src="` + src + `"></audio><script>
const audio = document.querySelector("audio"); var started, stalls = 0, stalled = 0, since
audio.onwaiting = () => { if (started) { stalls++; since = performance.now() } }
audio.onplaying = () => { started ??= performance.now() / 1000; if (since) { stalled += (performance.now() - since) / 1000; since = 0 } }
</script>`
}

// withMediaPrefixes returns a running pair that stores media prefixes, for bumped HTTPS.
func withMediaPrefixes(t *testing.T) *pair {
	t.Parallel()
	return newPair(t, "lead-share", "0.5").bump("peek step1").start()
}

func TestChromiumStartsFromTheLeadAndAsksSquidForTheRest(t *testing.T) {
	p := withMediaPrefixes(t)
	p.site.media("/a.wav", sound(4), 0, 0)
	p.site.page("/talk", player("/a.wav"), fresh)
	p.user(2).index("/talk")
	prefix := 2 * soundRate // On a fast link, the prefix is only what it takes to start playing.
	require.Equal(t, []string{"bytes=0-65535", fmt.Sprint("bytes=0-", prefix-1)}, p.site.ranges("/a.wav"))

	b := p.chromium(p.site.URL + "/talk")
	b.await("audio.ended")
	assert.Equal(t, "4", b.run("audio.currentTime"))
	assert.EqualValues(t, 1, p.status().Answers.Fallbacks)
	for _, asked := range p.site.ranges("/a.wav")[2:] {
		var from int
		_, err := fmt.Sscanf(asked, "bytes=%d-", &from)
		require.NoError(t, err)
		assert.Greater(t, from, prefix/2)
	}
	assert.Greater(t, len(p.site.ranges("/a.wav")), 2)
}

func TestChromiumNeverJoinsALeadToAnotherVersion(t *testing.T) {
	p := withMediaPrefixes(t)
	p.site.media("/a.wav", sound(4), 0, 0)
	p.site.page("/talk", player("/a.wav"), fresh)
	p.user(2).index("/talk")
	sent := p.site.media("/a.wav", sound(4), 0, 0, `ETag: "v2"`)

	b := p.chromium(p.site.URL + "/talk")
	b.await("audio.ended || audio.error")
	require.Zero(t, sent.Load(), "no byte of the new file follows the old prefix")

	p.await("the prefix to go", func(r *admin.Status) bool { return r.Store.Objects == 1 })
	b.run("audio.id = 'old', location.reload()")
	b.await("audio.id != 'old' && (audio.ended || audio.error)")
	assert.Equal(t, "null 4", b.run("audio.error + ' ' + audio.currentTime"), "a reload plays the new one")
	assert.EqualValues(t, 1, p.status().Answers.Fallbacks)

	p.site.media("/b.wav", sound(4), 0, 0)
	p.site.page("/next", player("/b.wav"), fresh)
	p.user(2).index("/next")
	assert.Empty(t, p.site.ranges("/b.wav"), "the host's validators may differ from server to server")
}

func TestALeadGoesOnlyToAKnownPlayerAndNeedsAStrongValidator(t *testing.T) {
	p := withMediaPrefixes(t)
	file, u := sound(3), p.user(2)
	p.site.media("/a.wav", file, 0, 0)
	p.site.media("/weak.wav", file, 0, 0, `ETag: W/"v1"`)
	p.site.page("/whole.wav", string(file), fresh, `ETag: "v1"`, "Content-Type: audio/wav")
	p.site.page("/talk", "<audio src=/a.wav></audio><video><source src=/weak.wav></video><audio src=/whole.wav></audio>", fresh)
	u.index("/talk")
	assert.Equal(t, reason.Counts{reason.NoValidator: 1, reason.NoRange: 1}, p.status().Prefetch.NotStored)

	const chrome, opening, rest, playing = "User-Agent: Chrome/156", "Range: bytes=0-", "Range: bytes=400000-", "Sec-Fetch-Dest: audio"
	short := u.click("/a.wav", chrome, opening, playing)
	assert.True(t, short.hit())
	assert.Equal(t, fmt.Sprintf("bytes 0-%d/%d", 2*soundRate-1, len(file)), short.header.Get("Content-Range"))
	assert.True(t, bytes.HasPrefix(file, []byte(short.body)))
	assert.Equal(t, string(file[400000:]), u.click("/a.wav", chrome, rest, playing).body)
	assert.True(t, u.click("/a.wav", chrome, opening, playing).hit(), "the rest was of the same version")

	// With no-store, Squid keeps no copy.
	p.site.media("/a.wav", file, 0, 0, `ETag: "v2"`, "Cache-Control: no-store")
	assert.Equal(t, 206, p.user(3).click("/a.wav", chrome, rest, playing).status, "this client had no prefix")
	for _, fields := range [][]string{{chrome, opening}, {chrome, opening, "Sec-Fetch-Dest: empty"}, {"User-Agent: VLC/3", opening, playing},
		{chrome, playing}} {
		assert.Len(t, p.user(3).click("/a.wav", fields...).body, len(file), fields)
	}
	assert.False(t, p.user(3).click("/a.wav", chrome, opening, playing).hit(), "the origin has sent a whole file since")
	assert.Equal(t, 412, u.click("/a.wav", chrome, rest, playing).status, "though the prefix has gone")
}

func TestNoLeadIsFetchedWhereAPlayerLooksLikeADownload(t *testing.T) {
	p := start(t, "lead-share", "0.5")
	p.site.page("/talk", player("/a.wav"), fresh)
	p.user(2).index("/talk")
	assert.Equal(t, reason.Counts{reason.NotPlayer: 1}, p.status().Prefetch.Skipped)
}

func TestNoMediaIsFetchedByDefault(t *testing.T) {
	t.Parallel()
	p := newPair(t).bump("peek step1").start()
	p.site.page("/talk", player("/a.wav"), fresh)
	p.user(2).index("/talk")
	assert.Equal(t, []string{"/talk"}, p.site.prefetched())
}

// BenchmarkLead plays 20 s of sound from an origin that is 300 ms away and sends
// at five sixths of the playing rate. A second page is prefetched, and not opened.
func BenchmarkLead(b *testing.B) {
	for _, setup := range [][]string{{"none"}, {"lead", "lead-share", "0.25"}, {"whole", "allow", "/*.wav"}} {
		b.Run(setup[0], func(b *testing.B) {
			p, file := newPair(b, setup[1:]...).bump("peek step1"), sound(20)
			p.site.media("/a.wav", file, 300*time.Millisecond, soundRate/6*5)
			wasted := p.site.media("/b.wav", file, 300*time.Millisecond, soundRate/6*5)
			p.site.page("/a", player("/a.wav"), fresh)
			p.site.page("/b", player("/b.wav"), fresh)
			tab, began := p.start().tab(false), time.Now()
			p.user(2).index("/a", "/b", "/a.wav", "/b.wav")
			b.ReportMetric(time.Since(began).Seconds(), "s-prefetching")
			tab.run("location = " + strconv.Quote(p.site.URL+"/a"))
			tab.await("audio.ended")
			for variable, unit := range map[string]string{"started": "s-to-start", "stalls": "stalls", "stalled": "s-stalled"} {
				value, err := strconv.ParseFloat(tab.run(variable), 64)
				require.NoError(b, err)
				b.ReportMetric(value, unit)
			}
			b.ReportMetric(float64(wasted.Load())/1e6, "MB-wasted")
			b.ReportMetric(0, "ns/op")
		})
	}
}
