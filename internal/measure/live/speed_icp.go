package live

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/catalyst/catalyst/bench"
	"github.com/catalyst/catalyst/icp"
	"github.com/catalyst/catalyst/internal/measure/sandbox"
	"github.com/catalyst/catalyst/internal/operate/admin"
)

const (
	inFlight       = 32
	queriesASecond = 5000
	// busyViews is the page views a second that fetch a little more than the default --max-rate allows.
	busyViews = 5
)

func (r *speedRun) icp(ctx context.Context) error {
	return r.sideBySide(ctx, func(g *rig, squid *sandbox.Squid) error {
		urls, err := r.stock(ctx, g, squid, 1000, 100)
		if err != nil {
			return err
		}
		for _, u := range urls {
			urls = append(urls, u+"-absent")
		}
		from := func(address string) func(time.Duration) (float64, error) {
			return func(d time.Duration) (float64, error) { return queryRate(ctx, address, urls, d) }
		}
		if err := r.compare("ICP, 32 in flight", "1/s", from(g.options.ICP), from(squid.ICP)); err != nil {
			return err
		}
		if err := r.whileBusy(ctx, g, squid, urls, "busy", time.Second/busyViews); err != nil {
			return err
		}
		return r.whileBusy(ctx, g, squid, urls, "saturated", 0)
	})
}

// whileBusy times queries while the engine works, and counts the timeouts that Squid logs meanwhile.
func (r *speedRun) whileBusy(ctx context.Context, g *rig, squid *sandbox.Squid, urls []string, state string, pause time.Duration) error {
	var ours, theirs float64
	var load errgroup.Group
	var done atomic.Bool
	before, err := g.status(ctx)
	if err != nil {
		return err
	}
	start := time.Now()
	load.Go(func() error {
		return r.browse(ctx, g, 20_000, pause, func(*admin.Status) bool { return !done.Load() })
	})
	load.Go(func() (err error) {
		for ticks := time.Tick(5 * time.Millisecond); err == nil && !done.Load(); <-ticks {
			err = g.get(ctx, r.origin.address("image", 100, rand.Uint64()))
		}
		return err
	})
	if ours, err = slowQuery(ctx, g.options.ICP, urls, 2*r.Each); err == nil {
		theirs, err = slowQuery(ctx, squid.ICP, urls, r.Each)
	}
	done.Store(true)
	if err := cmp.Or(err, load.Wait()); err != nil {
		return err
	}
	after, err := g.status(ctx)
	if err != nil {
		return err
	}
	r.add("engine "+state+": objects stored", "1/s", float64(after.Prefetch.Stored-before.Prefetch.Stored)/time.Since(start).Seconds())
	r.report.Measures = append(r.report.Measures,
		bench.Measure{Name: "engine " + state + ": p99 of 5,000 queries/s", Unit: "ms", Catalyst: ours, Squid: &theirs})
	requests := after.Traffic.Plain.Requests - before.Traffic.Plain.Requests
	r.add("engine "+state+": TIMEOUT_ in Squid's log", "%",
		100*float64(after.Traffic.ICPTimeouts-before.Traffic.ICPTimeouts)/float64(max(requests, 1)))
	return nil
}

// querier sends numbered queries.
type querier struct {
	*net.UDPConn
	urls []string
	out  []byte
}

func dialICP(address string, urls []string) (*querier, error) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address)))
	if err != nil {
		return nil, err
	}
	return &querier{UDPConn: conn, urls: urls}, conn.SetReadBuffer(4 << 20)
}

// send ignores errors: a query that is not sent gets no reply.
func (q *querier) send(n int) {
	q.out, _ = icp.Message{Op: icp.OpQuery, ID: uint32(n), URL: []byte(q.urls[n%len(q.urls)])}.AppendBinary(q.out[:0])
	_, _ = q.Write(q.out)
}

func queryRate(ctx context.Context, address string, urls []string, d time.Duration) (float64, error) {
	q, err := dialICP(address, urls)
	if err != nil {
		return 0, err
	}
	defer q.Close()
	if err := q.SetReadDeadline(time.Now().Add(d)); err != nil {
		return 0, err
	}
	for n := range inFlight {
		q.send(n)
	}
	in := make([]byte, 2048)
	for replies := 0; ctx.Err() == nil; replies++ {
		if _, err := q.Read(in); errors.Is(err, os.ErrDeadlineExceeded) {
			return float64(replies) / d.Seconds(), nil
		} else if err != nil {
			return 0, err
		}
		q.send(replies)
	}
	return 0, ctx.Err()
}

// slowQuery sends queries at a steady rate, and returns the 99th percentile of their latency in milliseconds.
// The kernel timestamps each reply, so load on this process adds nothing. A lost reply counts as a second.
func slowQuery(ctx context.Context, address string, urls []string, d time.Duration) (float64, error) {
	q, err := dialICP(address, urls)
	if err != nil {
		return 0, err
	}
	defer q.Close()
	raw, err := q.SyscallConn()
	if err != nil {
		return 0, err
	}
	stamp := func(fd uintptr) { err = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_TIMESTAMP, 1) }
	if bad := raw.Control(stamp); cmp.Or(bad, err) != nil {
		return 0, cmp.Or(bad, err)
	}
	count := max(int(d.Seconds()*queriesASecond), 1)
	sent, received := make([]int64, count), make([]int64, count)
	var reading sync.WaitGroup
	reading.Go(func() { q.recordArrivals(received) })
	for n, start := 0, time.Now(); n < count && ctx.Err() == nil; n++ {
		time.Sleep(time.Until(start.Add(time.Duration(n) * time.Second / queriesASecond)))
		sent[n] = time.Now().UnixNano()
		q.send(n)
	}
	err = q.SetReadDeadline(time.Now().Add(200 * time.Millisecond))
	reading.Wait()
	for n := range sent {
		sent[n] = received[n] - sent[n]
		if received[n] == 0 {
			sent[n] = int64(time.Second)
		}
	}
	slices.Sort(sent)
	return float64(sent[count*99/100]) / 1e6, err
}

// recordArrivals notes when each reply arrived, until the socket's deadline.
func (q *querier) recordArrivals(received []int64) {
	in, control := make([]byte, 2048), make([]byte, 128)
	for {
		n, size, _, _, err := q.ReadMsgUDPAddrPort(in, control)
		if err != nil {
			return
		}
		m, bad := icp.Parse(in[:n])
		messages, _ := syscall.ParseSocketControlMessage(control[:size])
		if bad != nil || len(messages) == 0 || int(m.ID) >= len(received) {
			continue
		}
		var at syscall.Timeval
		if _, err := binary.Decode(messages[0].Data, binary.NativeEndian, &at); err == nil {
			received[m.ID] = at.Nano()
		}
	}
}
