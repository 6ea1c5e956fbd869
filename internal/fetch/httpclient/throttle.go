package httpclient

import (
	"context"
	"time"

	"golang.org/x/time/rate"
)

// Throttle caps the total bytes per second that its clients read. Reading slowly slows the sender, through
// TCP's window. The zero value has no cap.
type Throttle struct{ limiter rate.Limiter }

// Set changes the cap, which allows bursts of a quarter of a second. Zero lifts it.
func (t *Throttle) Set(bytesPerSecond int) {
	if bytesPerSecond > 0 {
		t.limiter.SetBurst(max(bytesPerSecond/4, 1))
	}
	t.limiter.SetLimit(rate.Limit(bytesPerSecond))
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
	limited := m.throttle != nil && m.throttle.limiter.Limit() != 0
	if limited {
		b = b[:min(len(b), m.throttle.limiter.Burst())]
	}
	n, err = m.conn.Read(b)
	m.read += int64(n)
	if limited {
		// The reservation is not OK if the rate has just been lowered.
		if paid := m.throttle.limiter.ReserveN(time.Now(), n); paid.OK() && paid.Delay() > 0 && err == nil {
			err = m.pause(func() {
				select {
				case <-time.After(paid.Delay()):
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
