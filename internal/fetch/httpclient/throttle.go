package httpclient

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// Throttle caps the total bytes per second that its clients read. Reading slowly slows the sender, through
// TCP's window. The zero value has no cap.
type Throttle struct{ now atomic.Pointer[rateCap] }

// rateCap is one setting of a Throttle. Each setting has a limiter of its own, so that no fetch goes on waiting for bytes
// that were read under an earlier one.
type rateCap struct {
	*rate.Limiter
	replaced chan struct{}
}

// Set changes the cap, which allows bursts of a quarter of a second. Zero lifts it.
func (t *Throttle) Set(bytesPerSecond int) {
	if c := t.current(); c != nil && c.Limit() == rate.Limit(bytesPerSecond) {
		return
	}
	var c *rateCap
	if bytesPerSecond > 0 {
		c = &rateCap{rate.NewLimiter(rate.Limit(bytesPerSecond), max(bytesPerSecond/4, 1)), make(chan struct{})}
	}
	if old := t.now.Swap(c); old != nil {
		close(old.replaced)
	}
}

// current returns nil if there is no cap, or no Throttle.
func (t *Throttle) current() *rateCap {
	if t == nil {
		return nil
	}
	return t.now.Load()
}

// largeSize is the size from which a response counts as large.
const largeSize = 512 << 10

type largeKey struct{}

// WhenLarge returns a context under which a fetch calls wait before it reads on in a large response. The time that this
// takes does not count towards the timeout.
func WhenLarge(ctx context.Context, wait func()) context.Context {
	return context.WithValue(ctx, largeKey{}, wait)
}

// meteredReader counts and paces what one fetch reads.
type meteredReader struct {
	ctx      context.Context
	conn     *conn
	throttle *Throttle
	deadline time.Time
	read     int64
}

func (m *meteredReader) Read(b []byte) (n int, err error) {
	limit := m.throttle.current()
	if limit != nil {
		b = b[:min(len(b), limit.Burst())]
	}
	n, err = m.conn.Read(b)
	m.read += int64(n)
	if limit != nil {
		if delay := limit.ReserveN(time.Now(), n).Delay(); delay > 0 && err == nil {
			err = m.pause(func() {
				select {
				case <-time.After(delay):
				case <-limit.replaced:
				case <-m.ctx.Done():
				}
			})
		}
	}
	if becameLarge := m.read >= largeSize && m.read-int64(n) < largeSize; becameLarge && err == nil {
		if wait, ok := m.ctx.Value(largeKey{}).(func()); ok {
			err = m.pause(wait)
		}
	}
	return n, err
}

// pause moves the deadline by as long as wait takes, since that is no fault of the origin's.
func (m *meteredReader) pause(wait func()) error {
	began := time.Now()
	wait()
	m.deadline = m.deadline.Add(time.Since(began))
	return m.conn.SetDeadline(m.deadline)
}
