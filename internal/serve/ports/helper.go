package ports

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/serve/storeid"
)

// waitEvery is how often the helper is told to go on waiting. It is well within the helper's patience.
const waitEvery = 20 * time.Millisecond

// HelperServer answers the helper of a Squid with content filters, as package storeid describes. Set its exported
// fields before use.
type HelperServer struct {
	*Decider
	Loads *Loads
	lastUse

	requests, hits, malformed atomic.Uint64
	failed                    reason.Tally
}

// HelperStats counts the requests that the helper asked about.
type HelperStats struct {
	Requests  uint64        `json:"requests"`
	Hits      uint64        `json:"hits"`
	Malformed uint64        `json:"malformed"`
	Failed    reason.Counts `json:"failed_loads"` // Failed counts the responses that did not come through Squid unchanged.
	InUse     bool          `json:"in_use"`
}

// Stats returns the counts so far.
func (s *HelperServer) Stats() HelperStats {
	return HelperStats{s.requests.Load(), s.hits.Load(), s.malformed.Load(), s.failed.Counts(), s.InUse()}
}

// takes serves a new connection to the ICAP port if it is the helper's, or brings loads, and reports whether it did.
//
// Loads cannot come to the sibling port. Squid pools its connections by address, and a request that it sends on one
// of another peer's gets that peer's options.
func (s *HelperServer) takes(conn net.Conn, r *bufio.Reader) bool {
	// Any ICAP request is longer than the greeting.
	switch start, _ := r.Peek(len(storeid.Greeting) + 1); {
	case string(start) == storeid.Greeting+"\n":
		s.serve(conn, r)
	case bytes.HasPrefix(start, []byte("GET https://")):
		s.Loads.peer.serve(conn, r)
	default:
		return false
	}
	return true
}

// serve answers the questions on one connection, many at a time, until it ends.
func (s *HelperServer) serve(conn net.Conn, r io.Reader) {
	squid, _ := netip.ParseAddrPort(conn.RemoteAddr().String())
	var writing sync.Mutex
	say := func(line string) {
		writing.Lock()
		defer writing.Unlock()
		_ = conn.SetWriteDeadline(time.Now().Add(storeid.MaxWait))
		if _, err := io.WriteString(conn, line+"\n"); err != nil {
			_ = conn.Close()
		}
	}
	_ = conn.SetReadDeadline(time.Time{}) // The helper lives as long as Squid does.
	lines := bufio.NewScanner(r)
	lines.Scan()
	say(storeid.Greeting)
	var open errgroup.Group
	open.SetLimit(2 * storeid.Concurrency) // Questions that the helper has given up on may still be open here.
	for lines.Scan() {
		id, question, _ := strings.Cut(lines.Text(), " ")
		open.Go(func() error {
			say(id + " " + s.answer(squid.Addr().Unmap(), question, func() { say(id + " " + storeid.Wait) }))
			return nil
		})
	}
	_ = open.Wait()
}

// answer returns the answer to one question. It calls wait again and again during any work that may take long.
func (s *HelperServer) answer(squid netip.Addr, question string, wait func()) string {
	if key, vouching := strings.CutSuffix(question, " "+storeid.VouchWord); vouching {
		return s.Loads.vouch(key)
	}
	q, err := storeid.ParseQuestion(question)
	if err != nil {
		s.malformed.Add(1)
		return storeid.Miss
	}
	if q.Key != "" {
		return s.Loads.name(q)
	}
	s.note()
	s.requests.Add(1)
	u, ok := weburl.Key(q.Target)
	if !ok {
		return storeid.Miss
	}
	r := httpcache.Request{Method: q.Method, URL: u, Header: q.Header, Client: q.Client}
	if r.Unsafe() {
		s.Passed(r)
		return storeid.Miss
	}
	o := s.look(u, func(name, start string) bool {
		return len(q.Header[name]) > 0 && strings.HasPrefix(q.Header[name][0], start)
	})
	listed := s.Speculator != nil && s.Speculator.Concerns(u, len(q.Header["Sec-Speculation-Tags"]) > 0)
	if o.mayHit() || listed {
		defer repeat(waitEvery, wait)()
	}
	var notes string
	if listed {
		if resp, ok := s.Speculator.Answer(r); ok {
			return s.give(squid, q, resp)
		}
		notes = storeid.Note(storeid.RulesNote, s.Speculator.Rules(r)) + storeid.Note(storeid.CookieNote, s.Speculator.CookieMark(r))
	}
	r.Fits = func(resp httpcache.Response) reason.Reason { return loadable(q, resp) }
	o.expected = o.expected && askable(q) == reason.None
	answer := storeid.Miss
	s.decide(r, o, func(resp httpcache.Response) bool {
		mapping, why := s.Loads.run(squid, q, resp)
		if why != reason.None {
			s.failed.Add(why, 1)
			return false
		}
		s.hits.Add(1)
		answer = mapping
		return true
	})
	return answer + notes
}

// give returns the answer that has Squid give a response of the Speculator's. A refusal needs no load, since Squid's lines
// keep such a request from the origin unless the answer has RulesNote.
func (s *HelperServer) give(squid netip.Addr, q storeid.Question, resp httpcache.Response) string {
	if resp.Status >= http.StatusBadRequest {
		return storeid.Miss
	}
	answer, why := "", loadable(q, resp)
	if why == reason.None {
		answer, why = s.Loads.run(squid, q, resp)
	}
	if why != reason.None {
		s.failed.Add(why, 1)
		return storeid.Miss
	}
	return answer
}

// repeat calls f at intervals until stop is called.
func repeat(interval time.Duration, f func()) (stop func()) {
	stopped := make(chan struct{})
	go func() {
		for ticks := time.Tick(interval); ; {
			select {
			case <-ticks:
				f()
			case <-stopped:
				return
			}
		}
	}()
	return func() { close(stopped) }
}
