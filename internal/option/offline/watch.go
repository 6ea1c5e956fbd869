package offline

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	originsToAsk = 3
	// A failure starts a check once no origin has answered for this long.
	quiet = 2 * time.Second
	// checkTimeout is how long a check waits for its answers.
	checkTimeout = 10 * time.Second
	// These are the intervals between checks.
	whileUp, whileDown = 30 * time.Second, 3 * time.Second
)

// watch decides whether the uplink is down. A user's failed request only starts a check, since anyone can ask
// for a host that does not exist. The check asks the last origins that worked, and the uplink is down if none
// replies.
//
// Only Down is safe for concurrent use.
type watch struct {
	down    atomic.Bool
	changed func(down bool)

	worked         []string // worked holds the origins that answered catalyst, the latest last.
	reachedBySquid string   // Only Squid has reached this origin, which may be on the local network.
	answered       time.Time
	suspect        bool
	next           time.Time // No check starts before this time.

	began           time.Time // The check that has no verdict yet began at this time.
	waiting, failed int
}

// newWatch returns a watch that assumes the uplink is up, and calls changed whenever that verdict changes.
func newWatch(changed func(down bool)) *watch { return &watch{changed: changed} }

// Down reports whether the uplink is taken to be down.
func (w *watch) Down() bool { return w.down.Load() }

func (w *watch) set(down bool) {
	w.began = (time.Time{})
	if w.down.Swap(down) != down {
		w.changed(down)
	}
}

// Observe records the log line of a user's request.
func (w *watch) Observe(r *accesslog.Record) {
	switch {
	case r.Unreached():
		w.suspect = true
	case r.Status != http.StatusOK || r.Error != "" || r.SquidHit() || r.CatalystHit() || r.ByBrowser:
	case r.URL != "":
		w.reachedBySquid = strings.Clone(r.URL.Origin())
	case r.Method == http.MethodConnect && strings.HasSuffix(r.Target, ":443"):
		if u, ok := weburl.Key("https://" + r.Target + "/"); ok {
			w.reachedBySquid = u.Origin()
		}
	}
}

// Fetched records the result of any request that catalyst made.
func (w *watch) Fetched(u weburl.URL, result request.Reach, now time.Time) {
	if result == request.Unanswered {
		w.suspect = true
	}
	if result != request.Answered {
		return
	}
	if !slices.Contains(w.worked, u.Origin()) {
		w.worked = append(w.worked[max(len(w.worked)+1-originsToAsk, 0):], strings.Clone(u.Origin()))
	}
	if w.down.Load() {
		w.next = now
	}
	w.answered, w.suspect = now, false
	w.set(false)
}

// Tick returns the origins to ask now, each of which needs a call of Checked.
// Spare ones stand in while few are known to have worked, as after a restart.
func (w *watch) Tick(now time.Time, spare func() []string) (origins []string) {
	if !w.began.IsZero() && now.Sub(w.began) >= checkTimeout {
		w.set(true)
	}
	if w.waiting > 0 || now.Before(w.next) || !w.down.Load() && (!w.suspect || now.Sub(w.answered) < quiet) {
		return nil
	}
	for _, origin := range slices.Concat([]string{w.reachedBySquid}, w.worked, spare()) {
		if origin != "" && len(origins) <= originsToAsk && !slices.Contains(origins, origin) {
			origins = append(origins, origin)
		}
	}
	if len(origins) > 0 {
		w.began, w.next, w.waiting, w.failed, w.suspect = now, now.Add(whileUp), len(origins), 0, false
	}
	return origins
}

// Checked records the result for one of the origins from Tick. Call it after Fetched.
func (w *watch) Checked(result request.Reach, now time.Time) {
	w.waiting--
	if result == request.Unanswered {
		w.failed++
	}
	if w.waiting > 0 {
		return
	}
	if !w.began.IsZero() {
		w.set(w.failed > 0 || w.down.Load())
	}
	w.suspect = false
	if w.down.Load() {
		w.next = now.Add(whileDown)
	}
}
