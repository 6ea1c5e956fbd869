// Package uplink tells whether the campus's link is up, and whether its users
// are filling it. It does no I/O and is told the time.
package uplink

import (
	"math"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	window = 10 * time.Second
	// Prefetches compete with users, who therefore never get the whole link.
	busyAt    = 0.7
	idleBelow = 0.25
)

// Load is the share of the link that users take. A nil one is always idle.
type Load struct {
	rate  float64 // of the link, in bytes a second
	bytes float64 // within the window
	at    time.Time
}

// NewLoad returns the load of a link of so many bytes a second, or nil for zero.
func NewLoad(rate int64) *Load {
	if rate == 0 {
		return nil
	}
	return &Load{rate: float64(rate)}
}

// Observe takes a user's line of the log. A long transfer counts with its mean rate.
func (l *Load) Observe(r *accesslog.Record, now time.Time) {
	if l != nil && !r.SquidHit() && !r.CatalystHit() && !r.Denied() && !strings.Contains(r.Result, "UNMODIFIED") {
		bytes := float64(r.Size) * window.Seconds() / max(r.Elapsed, window).Seconds()
		l.bytes, l.at = min(l.faded(now)+bytes, 2*l.rate*window.Seconds()), now // more than that came from the campus itself
	}
}

func (l *Load) faded(now time.Time) float64 {
	return l.bytes * math.Exp(-max(now.Sub(l.at), 0).Seconds()/window.Seconds())
}

// Share returns the load, as a fraction.
func (l *Load) Share(now time.Time) float64 {
	if l == nil {
		return 0
	}
	return l.faded(now) / window.Seconds() / l.rate
}

// Busy reports whether prefetching must yield.
func (l *Load) Busy(now time.Time) bool { return l.Share(now) > busyAt }

// Idle reports whether there is room for work that can wait.
func (l *Load) Idle(now time.Time) bool { return l.Share(now) < idleBelow }
