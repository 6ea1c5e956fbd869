package storeid

import (
	"bufio"
	"context"
	"io"
	"net"
	"strings"
	"sync"
	"time"
)

const (
	// Concurrency is how many questions Squid may have open with one helper.
	Concurrency = 1000
	// MaxWait bounds the time that answers of Wait can add to a question.
	MaxWait = 6 * time.Second

	dialTimeout = 2 * time.Second
	redialAfter = time.Second
)

// Helper relays Squid's questions to catalyst. Squid has no timeout for a helper, so this one touches no disk,
// never blocks on catalyst, and answers Miss for it when it is away.
type Helper struct {
	Address string // Address is catalyst's ICAP port.
	// Patience is how long catalyst may be silent about a question. After that, no further question waits until
	// catalyst has spoken again.
	Patience time.Duration
}

// Run answers the lines of in on out, until in or ctx ends. Each line starts with Squid's number for the question.
func (h Helper) Run(ctx context.Context, in io.Reader, out io.Writer) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	r := &relay{Helper: h, out: out, open: map[string]*openQuestion{}}
	defer r.giveUp()
	ended := make(chan error, 1)
	go func() {
		lines := bufio.NewScanner(in)
		for lines.Scan() {
			r.ask(ctx, lines.Text())
		}
		ended <- lines.Err()
	}()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
		return nil
	}
}

type relay struct {
	Helper

	mu     sync.Mutex
	out    io.Writer
	open   map[string]*openQuestion
	outbox chan string // outbox is nil unless a connection exists or is being made.
	redial time.Time   // No connection is tried before this time.
	silent bool        // catalyst has let a question lapse, and has not spoken since.
}

type openQuestion struct {
	lapse *time.Timer
	asked time.Time
}

func (r *relay) ask(ctx context.Context, line string) {
	id, _, _ := strings.Cut(line, " ")
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.outbox == nil && time.Now().After(r.redial) {
		r.outbox = make(chan string, Concurrency)
		go r.converse(ctx, r.outbox)
	}
	if r.outbox == nil || r.silent || len(r.outbox) == cap(r.outbox) {
		r.say(id, Miss)
		return
	}
	r.outbox <- line
	r.open[id] = &openQuestion{asked: time.Now(), lapse: time.AfterFunc(r.Patience, func() { r.lapsed(id) })}
}

// say answers Squid. If Squid has gone, the end of its questions follows, so an error needs no handling.
func (r *relay) say(id, answer string) {
	if q := r.open[id]; q != nil {
		q.lapse.Stop()
		delete(r.open, id)
	}
	_, _ = io.WriteString(r.out, id+" "+answer+"\n")
}

func (r *relay) lapsed(id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open[id] != nil {
		r.silent = true
		r.say(id, Miss)
	}
}

// converse makes one connection to catalyst, and uses it until it ends.
func (r *relay) converse(ctx context.Context, outbox <-chan string) {
	defer r.giveUp()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	conn, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", r.Address)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	go func() {
		defer stop()
		for line := Greeting; ; {
			if _, err := io.WriteString(conn, line+"\n"); err != nil {
				return
			}
			select {
			case line = <-outbox:
			case <-ctx.Done():
				return
			}
		}
	}()
	lines := bufio.NewScanner(conn)
	// Whatever else has the port must not be taken to speak for catalyst.
	for more := lines.Scan() && lines.Text() == Greeting; more; more = lines.Scan() {
		r.heard(lines.Text())
	}
}

func (r *relay) heard(line string) {
	id, answer, _ := strings.Cut(line, " ")
	r.mu.Lock()
	defer r.mu.Unlock()
	r.silent = false
	switch q := r.open[id]; {
	case q == nil: // The question has lapsed, and Squid must not get two answers.
	case answer != Wait:
		r.say(id, answer)
	case time.Since(q.asked) < MaxWait:
		q.lapse.Reset(r.Patience)
	}
}

// giveUp answers every open question, once there is no connection on which an answer could come.
func (r *relay) giveUp() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.outbox, r.redial = nil, time.Now().Add(redialAfter)
	for id := range r.open {
		r.say(id, Miss)
	}
}
