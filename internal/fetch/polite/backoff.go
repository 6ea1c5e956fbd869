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
	hostUnstorable = 20  // Only resources count.
	hostUnused     = 200 // Only pages count.
	urlUnused      = 5

	maxHosts = 100_000
	maxURLs  = 200_000
)

type block struct {
	why   reason.Reason
	until httpcache.Timestamp
}

func (b *block) extend(why reason.Reason, now time.Time, d time.Duration) {
	if until := httpcache.At(now).Add(d); until > b.until {
		*b = block{why, until}
	}
}

func (b *block) at(now time.Time) reason.Reason {
	if httpcache.At(now) < b.until {
		return b.why
	}
	return reason.None
}

type hostState struct {
	pause, coolDown                      block
	resourceCoolDown                     block
	errors, backoffs, unstorable, unused int
}

type urlState struct {
	coolDown block
	unused   int
}

// BackoffTable records which hosts are paused and which hosts and URLs are cooling down. It is not safe for
// concurrent use.
type BackoffTable struct {
	hosts      container.HashedLRU[string, hostState]
	urls       container.HashedLRU[weburl.URL, urlState]
	configured httpcache.Timestamp // The settings last changed at this time.
}

// NewBackoffTable returns an empty table.
func NewBackoffTable() *BackoffTable {
	return &BackoffTable{hosts: container.NewHashedLRU[string, hostState](maxHosts), urls: container.NewHashedLRU[weburl.URL, urlState](maxURLs)}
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
		if why := h.coolDown.at(now); why != reason.None {
			return why
		}
		if why := b.unlessOutdated(h.resourceCoolDown, now); why != reason.None && !page {
			return why
		}
	}
	if entry := b.urls.Get(u); entry != nil {
		return b.unlessOutdated(entry.coolDown, now)
	}
	return reason.None
}

// SettingsChanged ends the cool-downs that a setting, such as --allow-net or --serve-once, may have caused.
func (b *BackoffTable) SettingsChanged(now time.Time) { b.configured = httpcache.At(now) }

func (b *BackoffTable) unlessOutdated(r block, now time.Time) reason.Reason {
	if (r.why == reason.Address || r.why == reason.Unstorable) && r.until.Add(-CoolDown) < b.configured {
		return reason.None
	}
	return r.at(now)
}

// RecordHit notes a hit on u.
func (b *BackoffTable) RecordHit(u weburl.URL) {
	b.urls.Remove(u)
	if h := b.hosts.Get(u.Host()); h != nil {
		h.unused = 0
		if h.coolDown.why == reason.Unused {
			h.coolDown = block{}
		}
	}
}

// RecordResponse pauses u's host if the response is a bot check, asks for a wait, or is one failure too many.
func (b *BackoffTable) RecordResponse(u weburl.URL, r request.Result, now time.Time) {
	h := b.hosts.Ensure(u.Host())
	backOff := func(why reason.Reason, first time.Duration) {
		if h.pause.at(now) == reason.None { // Concurrent requests fail together, and count once.
			h.pause.extend(why, now, min(first<<h.backoffs, maxBackoff))
			h.backoffs = min(h.backoffs+1, 8)
		}
	}
	if r.RetryAfter > 0 {
		h.pause.extend(reason.RetryAfter, now, r.RetryAfter)
	}
	switch {
	case r.Why == reason.Challenge:
		backOff(reason.Challenge, challengePause)
	case r.Status == http.StatusTooManyRequests:
		backOff(reason.Backoff, firstBackoff)
	case r.Failed():
		h.errors++
		if h.errors >= hostErrors {
			backOff(reason.Backoff, firstBackoff)
		}
	case h.pause.at(now) == reason.None:
		h.errors, h.backoffs = 0, 0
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
		entry.coolDown.extend(reason.Declined, now, CoolDown)
	case r.Failed():
		entry.coolDown.extend(reason.Backoff, now, errorCoolDown)
	case r.Why == reason.Address || r.Why == reason.SquidRefused:
		entry.coolDown.extend(r.Why, now, CoolDown)
	case r.Why != reason.None:
		entry.coolDown.extend(reason.Unstorable, now, CoolDown)
		if !page { // The engine judges unstorable pages by whether their resources get used.
			h.resourceCoolDown.count(&h.unstorable, hostUnstorable, reason.Unstorable, now)
		}
	default:
		entry.coolDown.count(&entry.unused, urlUnused, reason.Unused, now)
		if page {
			h.coolDown.count(&h.unused, hostUnused, reason.Unused, now)
		} else {
			h.unstorable = 0
		}
	}
}

// count extends a streak, and starts a cool-down when it reaches limit. A quarter as many then start the next.
func (b *block) count(streak *int, limit int, why reason.Reason, now time.Time) {
	*streak++
	if *streak >= limit {
		*streak = limit * 3 / 4
		b.extend(why, now, CoolDown)
	}
}
