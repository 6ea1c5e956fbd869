package feed

import (
	"bufio"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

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
		line(strings.Repeat("x", 3*accesslog.MaxLine)) + good: {Lines: 1, BadLines: 1},
	} {
		var records int64
		s := &Server{}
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
