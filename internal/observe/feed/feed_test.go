package feed

import (
	"bufio"
	"io"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

func TestOnlyTheFeedIsRead(t *testing.T) {
	line := func(url string) string {
		return `catalyst2 1.000 1 ::1 TCP_MISS 200 HIER_DIRECT 1 GET "` + url + `" "-" "-" -` + strings.Repeat(` "-"`, 24) + "\n"
	}
	good := line("http://a.test/")
	released := strings.Replace(strings.Replace(good, strings.Repeat(` "-"`, 4), "", 1), "catalyst2", "catalyst1", 1)
	for input, want := range map[string]Stats{
		good + strings.Replace(good, "\n", "\r\n", 1):                                        {Lines: 2},
		strings.NewReplacer("TCP_MISS", "UDP_MISS", "GET", "ICP_QUERY").Replace(good) + good: {Lines: 1},
		released + good:                                       {Lines: 2, OldLines: 1},
		"POST / HTTP/1.1\r\n\r\n" + good:                      {Refused: 1},
		good + "catalyst3 x\n" + good:                         {Lines: 1, Refused: 1},
		"catalyst2 cut short\n" + good + good[:len(good)-1]:   {Lines: 1, BadLines: 1},
		line(strings.Repeat("x", 3*accesslog.MaxLine)) + good: {Lines: 2},
	} {
		var records int64
		s := &Server{Lost: func() {}}
		s.Record = func(*accesslog.Record, string, netip.Addr) {
			records++
			assert.True(t, s.Live())
		}
		s.read(bufio.NewReaderSize(strings.NewReader(input), accesslog.MaxLine), newFormats(), netip.Addr{})
		assert.Equal(t, want, s.Stats(), "%.80s", input)
		assert.Equal(t, want.Lines, records)
		assert.False(t, s.Live())
	}
}

func TestALineThatSquidCutStillShowsItsRequest(t *testing.T) {
	long := "http://a.test/say?" + strings.Repeat("x", 9000)
	for _, size := range []int{4200, 8100, 9000} { // The cut falls in the second URL, in the first, or before its end.
		line := `catalyst2 1.000 1 ::1 TCP_MISS 303 HIER_DIRECT 1 POST "` + long[:size] + `" "` + long[:size] + `"`
		var got *accesslog.Record
		s := &Server{Record: func(r *accesslog.Record, _ string, _ netip.Addr) { got = r }}
		s.read(bufio.NewReaderSize(strings.NewReader(line[:8190]+"\n"), accesslog.MaxLine), newFormats(), netip.Addr{})
		require.NotNil(t, got, size)
		assert.True(t, got.Unsafe() && got.Navigation() && got.URL.Site() == "a.test" && got.SetCookie && !got.ShowsPage(), size)
	}
	lost := 0
	(&Server{Lost: func() { lost++ }}).read(bufio.NewReader(strings.NewReader("catalyst2 unreadable\n")), newFormats(), netip.Addr{})
	assert.Equal(t, 1, lost)
}

func TestCatchingUpWaitsForEveryLineThatHasArrived(t *testing.T) {
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	var recorded atomic.Int32
	turn := make(chan struct{})
	s := &Server{Lost: func() {}, Record: func(*accesslog.Record, string, netip.Addr) {
		<-turn
		recorded.Add(1)
	}}
	var serving sync.WaitGroup
	serving.Go(func() { s.Serve(l) })
	defer serving.Wait()
	defer l.Close()
	squid, err := new(net.Dialer).DialContext(t.Context(), "tcp", l.Addr().String())
	require.NoError(t, err)
	defer squid.Close()
	send := func() {
		_, err := io.WriteString(squid, `catalyst2 1.000 1 ::1 TCP_MISS 200 HIER_DIRECT 1 GET "http://a.test/" "-" "-" -`+
			strings.Repeat(` "-"`, 24)+"\n")
		require.NoError(t, err)
	}
	send()
	turn <- struct{}{}
	send()
	assert.False(t, s.CatchUp(), "a line is held up")
	close(turn)
	for sent := int32(3); sent < 500; sent++ {
		send()
		for !s.CatchUp() { // On a busy machine one wait may not be enough.
			runtime.Gosched()
		}
		require.Equal(t, sent, recorded.Load())
	}
}
