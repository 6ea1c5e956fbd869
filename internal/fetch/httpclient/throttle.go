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

type meteredReader struct {
	ctx      context.Context
	conn     *conn
	throttle *Throttle
	deadline time.Time
}

func (m *meteredReader) Read(b []byte) (int, error) {
	if m.throttle == nil || m.throttle.limiter.Limit() == 0 {
		return m.conn.Read(b)
	}
	n, err := m.conn.Read(b[:min(len(b), m.throttle.limiter.Burst())])
	// The reservation is not OK if the rate has just been lowered.
	paid := m.throttle.limiter.ReserveN(time.Now(), n)
	if wait := paid.Delay(); paid.OK() && wait > 0 && err == nil {
		select {
		case <-time.After(wait):
		case <-m.ctx.Done():
		}
		m.deadline = m.deadline.Add(wait) // Throttling does not count towards the timeout.
		err = m.conn.SetDeadline(m.deadline)
	}
	return n, err
}
