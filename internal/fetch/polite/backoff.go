package polite

import (
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/fetch/request"
)

// CoolDown is how long a URL or a host is left alone after its prefetches were wasted.
const CoolDown = 30 * time.Minute

const (
	firstBackoff   = time.Minute
	challengePause = 30 * time.Minute
	maxBackoff     = 4 * time.Hour
	errorCoolDown  = 5 * time.Minute

	// These streak lengths start a pause or a cool-down.
	hostErrors     = 5
	hostUnstorable = 20 // Only resources count.
	// The usual link is clicked once in ten or twenty views, so a shorter streak would say little.
	urlUnused = 20

	maxHosts = 100_000
	maxURLs  = 200_000
)

// cause is a reason in one byte. Without a string, the tables of blocks make no work for the garbage collector.
type cause uint8

const (
	retryAfter cause = iota + 1
	challenge
	failing
	declined
	address
	squidRefused
	unstorable
	unused
)

func (c cause) reason() reason.Reason {
	return [...]reason.Reason{
		retryAfter: reason.RetryAfter, challenge: reason.Challenge, failing: reason.Backoff, declined: reason.Declined,
		address: reason.Address, squidRefused: reason.SquidRefused, unstorable: reason.Unstorable, unused: reason.Unused,
	}[c]
}

// block is a pause or a cool-down, with the streak of bad results that starts one.
type block struct {
	until  httpcache.Timestamp
	streak int32
	why    cause
}

func (b *block) extend(why cause, now time.Time, d time.Duration) {
	if until := httpcache.At(now).Add(d); until > b.until {
		b.why, b.until = why, until
	}
}

func (b *block) at(now time.Time) reason.Reason {
	if httpcache.At(now) < b.until {
		return b.why.reason()
	}
	return reason.None
}

type hostState struct {
	pause, resourceCoolDown block
	backoffs                int
}

// BackoffTable records which hosts are paused and which hosts and URLs are cooling down. It is not safe for
// concurrent use.
type BackoffTable struct {
	hosts      container.HashedLRU[string, hostState]
	urls       container.HashedLRU[weburl.URL, block]
	configured httpcache.Timestamp // The settings last changed at this time.
}

// NewBackoffTable returns an empty table.
func NewBackoffTable() *BackoffTable {
	return &BackoffTable{hosts: container.NewHashedLRU[string, hostState](maxHosts), urls: container.NewHashedLRU[weburl.URL, block](maxURLs)}
}

// Paused returns why u's host must get no request at all.
func (b *BackoffTable) Paused(u weburl.URL, now time.Time) reason.Reason {
	if h := b.hosts.Get(u.Host()); h != nil {
		return h.pause.at(now)
	}
	return reason.None
}

// CoolingDown returns why a prefetch of u would be wasted, or unwelcome.
func (b *BackoffTable) CoolingDown(u weburl.URL, page bool, now time.Time) reason.Reason {
	if h := b.hosts.Get(u.Host()); h != nil {
		if why := h.pause.at(now); why != reason.None {
			return why
		}
		if why := b.unlessOutdated(h.resourceCoolDown, now); why != reason.None && !page {
			return why
		}
	}
	if entry := b.urls.Get(u); entry != nil {
		return b.unlessOutdated(*entry, now)
	}
	return reason.None
}

// SettingsChanged ends the cool-downs that a setting, such as --allow-net or --serve-once, may have caused.
func (b *BackoffTable) SettingsChanged(now time.Time) { b.configured = httpcache.At(now) }

func (b *BackoffTable) unlessOutdated(r block, now time.Time) reason.Reason {
	if (r.why == address || r.why == unstorable) && r.until.Add(-CoolDown) < b.configured {
		return reason.None
	}
	return r.at(now)
}

// RecordHit notes a hit on u.
func (b *BackoffTable) RecordHit(u weburl.URL) { b.urls.Remove(u) }

// RecordResponse pauses u's host if the response is a bot check, asks for a wait, or is one failure too many.
func (b *BackoffTable) RecordResponse(u weburl.URL, r request.Result, now time.Time) {
	h := b.hosts.Ensure(u.Host())
	backOff := func(why cause, first time.Duration) {
		if h.pause.at(now) == reason.None { // Concurrent requests fail together, and count once.
			h.pause.extend(why, now, min(first<<h.backoffs, maxBackoff))
			h.backoffs = min(h.backoffs+1, 8)
		}
	}
	if r.RetryAfter > 0 {
		h.pause.extend(retryAfter, now, r.RetryAfter)
	}
	switch {
	case r.Why == reason.Challenge:
		backOff(challenge, challengePause)
	case r.Status == http.StatusTooManyRequests:
		backOff(failing, firstBackoff)
	case r.Failed():
		h.pause.streak++
		if h.pause.streak >= hostErrors {
			backOff(failing, firstBackoff)
		}
	case h.pause.at(now) == reason.None:
		h.pause.streak, h.backoffs = 0, 0
	}
}

// RecordPrefetch starts the cool-downs that the result of a prefetch of u calls for.
func (b *BackoffTable) RecordPrefetch(u weburl.URL, page bool, r request.Result, now time.Time) {
	h := b.hosts.Ensure(u.Host())
	entry := b.urls.Ensure(u)
	switch {
	case r.RetryAfter > 0 || r.Status == http.StatusTooManyRequests || r.Why == reason.Challenge:
		// The host's pause covers these.
	case r.Status == http.StatusServiceUnavailable:
		entry.extend(declined, now, CoolDown)
	case r.Failed():
		entry.extend(failing, now, errorCoolDown)
	case r.Why == reason.Address:
		entry.extend(address, now, CoolDown)
	case r.Why == reason.SquidRefused:
		entry.extend(squidRefused, now, CoolDown)
	case r.Why != reason.None:
		entry.extend(unstorable, now, CoolDown)
		if !page { // The engine judges unstorable pages by whether their resources get used.
			h.resourceCoolDown.count(hostUnstorable, unstorable, now)
		}
	default:
		entry.count(urlUnused, unused, now)
		if !page {
			h.resourceCoolDown.streak = 0
		}
	}
}

// count extends a streak, and starts a cool-down when it reaches limit. A quarter as many then start the next.
func (b *block) count(limit int32, why cause, now time.Time) {
	b.streak++
	if b.streak >= limit {
		b.streak = limit * 3 / 4
		b.extend(why, now, CoolDown)
	}
}
