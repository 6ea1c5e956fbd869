package storeid

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheLongestQuestionFitsSquidsBuffer(t *testing.T) {
	const limit, address, key = 9216, 45, 40
	size := MaxURL + address + key + len(strings.Fields(Extras(1<<40))) + len("1099511627776")
	for _, width := range regexp.MustCompile(`\.(\d+)`).FindAllStringSubmatch(Extras(0), -1) {
		n, _ := strconv.Atoi(width[1])
		size += n
	}
	assert.InDelta(t, limit-250, size, 249)
}

func TestAQuestionSaysWhenAFieldWasCut(t *testing.T) {
	question := func(user, cookie string) Question {
		q, err := ParseQuestion("https://a.test/ 500 ::ffff:10.0.0.1 " + user + " - GET " + cookie +
			strings.Repeat(" -", len(fields())-2) + " ab")
		require.NoError(t, err)
		return q
	}
	q := question("ann%20lee", "a=1;%20b=%25")
	assert.Equal(t, http.Header{"Cookie": {"a=1; b=%"}, "Next-Router-Segment-Prefetch": {"ab"}}, q.Header)
	assert.Equal(t, "ann lee 10.0.0.1 500 false", fmt.Sprint(q.User, " ", q.Client, " ", q.Largest, " ", q.Cut))
	assert.True(t, question("-", strings.Repeat("a", 4000)).Cut)
	assert.True(t, question(strings.Repeat("a", userWidth), "-").Cut)
	_, err := ParseQuestion("https://a.test/ 10.0.0.1/- ann GET")
	require.ErrorIs(t, err, ErrMalformed)
}

// end is one end of a conversation in lines.
type end struct {
	t *testing.T
	io.Writer
	*bufio.Scanner
}

func (e end) say(line string) {
	_, err := io.WriteString(e, line+"\n")
	require.NoError(e.t, err)
}

func (e end) hears(want string) {
	e.t.Helper()
	require.True(e.t, e.Scan())
	require.Equal(e.t, want, e.Text())
}

// startHelper returns Squid's end of a helper, and the port at which the helper looks for catalyst.
func startHelper(t *testing.T, patience time.Duration) (end, net.Listener) {
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	in, questions := io.Pipe()
	answers, out := io.Pipe()
	ended := make(chan error)
	go func() { ended <- Helper{l.Addr().String(), patience}.Run(t.Context(), in, out) }()
	t.Cleanup(func() {
		_, _, _ = l.Close(), answers.Close(), questions.Close()
		require.NoError(t, <-ended)
	})
	return end{t, questions, bufio.NewScanner(answers)}, l
}

func accept(t *testing.T, l net.Listener) (end, net.Conn) {
	conn, err := l.Accept()
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	catalyst := end{t, conn, bufio.NewScanner(conn)}
	catalyst.hears(Greeting)
	return catalyst, conn
}

func TestAnswersComeInAnyOrderAndOnceEach(t *testing.T) {
	squid, l := startHelper(t, time.Hour)
	squid.say("1 first\n2 second\n3 third")
	catalyst, conn := accept(t, l)
	for _, question := range []string{"1 first", "2 second", "3 third"} {
		catalyst.hears(question)
	}
	catalyst.say(Greeting + "\n1 WAIT\n2 OK a=b\n2 OK again\n9 OK\n1 ERR")
	squid.hears("2 OK a=b")
	squid.hears("1 ERR")
	require.NoError(t, conn.Close())
	squid.hears("3 ERR")
	squid.say("4 while catalyst is away")
	squid.hears("4 ERR")
}

func TestAfterOneQuestionLapsesNoOtherIsAsked(t *testing.T) {
	squid, l := startHelper(t, time.Millisecond)
	squid.say("1 first")
	squid.hears("1 ERR")
	squid.say("2 second")
	squid.hears("2 ERR")
	catalyst, _ := accept(t, l)
	catalyst.hears("1 first")
	catalyst.say(Greeting)
	asked := make(chan string)
	go func() {
		catalyst.Scan()
		asked <- catalyst.Text()
	}()
	for id := 3; ; id++ { // Questions go on once the greeting has arrived.
		squid.say(fmt.Sprint(id, " later"))
		squid.hears(fmt.Sprint(id, " ERR"))
		select {
		case question := <-asked:
			assert.Contains(t, question, "later")
			return
		default:
		}
	}
}

func TestAnotherServerOnThePortIsNotBelieved(t *testing.T) {
	squid, l := startHelper(t, time.Hour)
	squid.say("1 first")
	stranger, _ := accept(t, l)
	stranger.say("1 OK store-id=x")
	squid.hears("1 ERR")
}
