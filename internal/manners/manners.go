// Package manners remembers which hosts and URLs to leave alone, and until
// when. It does no I/O and is told the time.
package manners

import (
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/intake"
)

const (
	firstBackoff   = time.Minute
	challengePause = 30 * time.Minute
	maxBackoff     = 4 * time.Hour
	rest           = 30 * time.Minute
	errorRest      = 5 * time.Minute

	// How many in a row it takes.
	hostErrors     = 5
	hostUnstorable = 20  // resources
	hostUnused     = 200 // pages
	urlUnused      = 5

	maxHosts = 100_000
	maxURLs  = 200_000
)

type ban struct {
	why   reason.Reason
	until httpcache.Timestamp
}

func (b *ban) extend(why reason.Reason, now time.Time, d time.Duration) {
	if until := httpcache.At(now).Add(d); until > b.until {
		*b = ban{why, until}
	}
}

func (b *ban) at(now time.Time) reason.Reason {
	if httpcache.At(now) < b.until {
		return b.why
	}
	return reason.None
}

type host struct {
	pause, rest                          ban
	resourceRest                         ban
	errors, backoffs, unstorable, unused int
}

type url struct {
	rest   ban
	unused int
}

// Book is not safe for concurrent use.
type Book struct {
	hosts      container.HashedLRU[string, host]
	urls       container.HashedLRU[weburl.URL, url]
	configured httpcache.Timestamp // when the settings last changed
}

// New returns an empty book.
func New() *Book {
	return &Book{hosts: container.NewHashedLRU[string, host](maxHosts), urls: container.NewHashedLRU[weburl.URL, url](maxURLs)}
}

// Paused returns why u's host must get no request at all.
func (b *Book) Paused(u weburl.URL, now time.Time) reason.Reason {
	if h := b.hosts.Get(u.Host()); h != nil {
		return h.pause.at(now)
	}
	return reason.None
}

// Resting returns why a prefetch of u would be wasted, or unwelcome.
func (b *Book) Resting(u weburl.URL, page bool, now time.Time) reason.Reason {
	if h := b.hosts.Get(u.Host()); h != nil {
		if why := h.pause.at(now); why != reason.None {
			return why
		}
		if why := h.rest.at(now); why != reason.None {
			return why
		}
		if why := b.unlessOutdated(h.resourceRest, now); why != reason.None && !page {
			return why
		}
	}
	if entry := b.urls.Get(u); entry != nil {
		return b.unlessOutdated(entry.rest, now)
	}
	return reason.None
}

// SettingsChanged ends the rests whose cause may have been a setting, such as --allow-net or --serve-once.
func (b *Book) SettingsChanged(now time.Time) { b.configured = httpcache.At(now) }

func (b *Book) unlessOutdated(r ban, now time.Time) reason.Reason {
	if (r.why == reason.Address || r.why == reason.Unstorable) && r.until.Add(-rest) < b.configured {
		return reason.None
	}
	return r.at(now)
}

// Used notes a hit on u.
func (b *Book) Used(u weburl.URL) {
	b.urls.Remove(u)
	if h := b.hosts.Get(u.Host()); h != nil {
		if h.unused = 0; h.rest.why == reason.Unused {
			h.rest = ban{}
		}
	}
}

// Heed notes what a response says of its host's health and wishes.
func (b *Book) Heed(u weburl.URL, r intake.Result, now time.Time) {
	h := b.hosts.Ensure(u.Host())
	backOff := func(why reason.Reason, first time.Duration) {
		if h.pause.at(now) == reason.None { // the requests under way fail together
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
		if h.errors++; h.errors >= hostErrors {
			backOff(reason.Backoff, firstBackoff)
		}
	case h.pause.at(now) == reason.None:
		h.errors, h.backoffs = 0, 0
	}
}

// Spent notes what a prefetch of u brought.
func (b *Book) Spent(u weburl.URL, page bool, r intake.Result, now time.Time) {
	h := b.hosts.Ensure(u.Host())
	entry := b.urls.Ensure(u)
	switch {
	case r.RetryAfter > 0 || r.Status == http.StatusTooManyRequests || r.Why == reason.Challenge: // the host's pause covers it
	case r.Status == http.StatusServiceUnavailable:
		entry.rest.extend(reason.Declined, now, rest)
	case r.Failed():
		entry.rest.extend(reason.Backoff, now, errorRest)
	case r.Why == reason.Address || r.Why == reason.SquidRefused:
		entry.rest.extend(r.Why, now, rest)
	case r.Why != reason.None:
		entry.rest.extend(reason.Unstorable, now, rest)
		if !page { // the engine judges such pages by whether their resources get used
			h.resourceRest.count(&h.unstorable, hostUnstorable, reason.Unstorable, now)
		}
	default:
		entry.rest.count(&entry.unused, urlUnused, reason.Unused, now)
		if page {
			h.rest.count(&h.unused, hostUnused, reason.Unused, now)
		} else {
			h.unstorable = 0
		}
	}
}

// count starts a rest when a streak reaches limit. The try after it is shorter.
func (b *ban) count(streak *int, limit int, why reason.Reason, now time.Time) {
	if *streak++; *streak >= limit {
		*streak = limit * 3 / 4
		b.extend(why, now, rest)
	}
}
