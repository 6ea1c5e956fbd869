package httpclient

import (
	"context"
	"time"

	"golang.org/x/time/rate"
)

// Throttle caps the bytes per second that clients read between them. Reading
// slowly slows the sender, through TCP's window.
type Throttle struct{ limiter *rate.Limiter }

// NewThrottle returns a throttle that allows bursts of a quarter of a second.
func NewThrottle(bytesPerSecond int) *Throttle {
	return &Throttle{rate.NewLimiter(rate.Limit(bytesPerSecond), max(bytesPerSecond/4, 1))}
}

type meteredReader struct {
	ctx      context.Context
	conn     *conn
	throttle *Throttle
	deadline time.Time
}

func (m *meteredReader) Read(b []byte) (int, error) {
	if m.throttle == nil {
		return m.conn.Read(b)
	}
	n, err := m.conn.Read(b[:min(len(b), m.throttle.limiter.Burst())])
	if wait := m.throttle.limiter.ReserveN(time.Now(), n).Delay(); wait > 0 && err == nil {
		select {
		case <-time.After(wait):
		case <-m.ctx.Done():
		}
		m.deadline = m.deadline.Add(wait) // our own delay is not the origin's fault
		err = m.conn.SetDeadline(m.deadline)
	}
	return n, err
}
