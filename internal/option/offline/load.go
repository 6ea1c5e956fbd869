package offline

import (
	"math"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/views"
)

const (
	loadWindow = 10 * time.Second
	// Prefetches compete with users, who therefore never get the whole link, so busy is well below 1.
	busyAbove = 0.7
	idleBelow = 0.25
)

// Load measures the share of the uplink that users take, and stops prefetching while it is high.
type Load struct {
	now       func() time.Time
	linkRate  float64 // linkRate is in bytes a second.
	bytes     float64 // bytes is a sum that decays over loadWindow.
	updatedAt time.Time
}

// NewLoad returns the option for a link of so many bytes a second.
func NewLoad(linkRate int64, now func() time.Time) *Load {
	return &Load{linkRate: float64(linkRate), now: now}
}

// Plug implements engine.Option.
func (l *Load) Plug(h *engine.Hooks) {
	h.Observers = append(h.Observers, l)
	h.Gates = append(h.Gates, l)
}

// Observe implements engine.Observer. A long transfer counts with its mean rate.
func (l *Load) Observe(r views.Request) {
	if r.SquidHit() || r.CatalystHit() || r.Denied() || strings.Contains(r.Result, "UNMODIFIED") {
		return
	}
	now, bytes := l.now(), float64(r.Size)*loadWindow.Seconds()/max(r.Elapsed, loadWindow).Seconds()
	// The sum is capped, since more than the link could carry must have come from the local network.
	l.bytes, l.updatedAt = min(l.decayed(now)+bytes, 2*l.linkRate*loadWindow.Seconds()), now
}

func (l *Load) decayed(now time.Time) float64 {
	return l.bytes * math.Exp(-max(now.Sub(l.updatedAt), 0).Seconds()/loadWindow.Seconds())
}

// Share returns the load as a fraction of the link.
func (l *Load) Share(now time.Time) float64 {
	return l.decayed(now) / loadWindow.Seconds() / l.linkRate
}

// Closed implements engine.Gate.
func (l *Load) Closed(now time.Time) reason.Reason {
	if l.Share(now) > busyAbove {
		return reason.LinkBusy
	}
	return reason.None
}

// Idle reports whether there is room for work that can wait.
func (l *Load) Idle(now time.Time) bool { return l.Share(now) < idleBelow }
