package e2e

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/catalyst/catalyst/icp"
)

// timedQueries sends ICP queries and times each reply by the kernel's stamp on it. This process is busy with the
// clients and the sites, so its own clock would count its own delays as catalyst's.
type timedQueries struct {
	address netip.AddrPort
	mu      sync.Mutex
	times   []time.Duration
}

// lostAfter is the time of a query that gets no reply.
const lostAfter = 2 * time.Second

func (q *timedQueries) ask(url string) (hit bool, took time.Duration) {
	hit, took, err := q.exchange(url)
	if err != nil {
		took = lostAfter
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.times = append(q.times, took)
	return hit, took
}

func (q *timedQueries) exchange(url string) (hit bool, took time.Duration, err error) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(q.address))
	if err != nil {
		return false, 0, err
	}
	defer conn.Close()
	query, err := icp.Message{Op: icp.OpQuery, URL: []byte(url)}.AppendBinary(nil)
	if err = errors.Join(err, stampArrivals(conn), conn.SetDeadline(time.Now().Add(lostAfter))); err != nil {
		return false, 0, err
	}
	datagram, control := make([]byte, len(query)), make([]byte, 64)
	sent := time.Now()
	_, unsent := conn.Write(query)
	size, controlSize, _, _, err := conn.ReadMsgUDPAddrPort(datagram, control)
	if err = errors.Join(unsent, err); err != nil {
		return false, 0, err
	}
	var arrived unix.Timespec
	_, unstamped := binary.Decode(control[min(unix.CmsgLen(0), controlSize):controlSize], binary.NativeEndian, &arrived)
	reply, err := icp.Parse(datagram[:size])
	return reply.Op == icp.OpHit, time.Unix(arrived.Unix()).Sub(sent), errors.Join(unstamped, err)
}

func stampArrivals(conn *net.UDPConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1) })
	return errors.Join(closed, err)
}

// sample adds 200 queries a second for some time. It returns the 99th percentile and the longest of all since its last call.
func (q *timedQueries) sample(ctx context.Context, span time.Duration) (p99, longest time.Duration) {
	for ticks, end := time.Tick(5*time.Millisecond), time.Now().Add(span); time.Now().Before(end) && ctx.Err() == nil; <-ticks {
		q.ask("http://absent.invalid/")
	}
	q.mu.Lock()
	times := q.times
	q.times = nil
	q.mu.Unlock()
	slices.Sort(times)
	return times[len(times)*99/100], times[len(times)-1]
}
