package httpcache

import (
	"errors"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
)

// OnceWindow is how long a copy for one reader may wait for the click.
const OnceWindow = time.Minute

// ServeOnce says which responses that a shared cache may not reuse can still go,
// once, to the reader they were fetched for. Each level includes those before it.
type ServeOnce uint8

// The levels.
const (
	OnceOff      ServeOnce = iota
	OnceUnmarked           // responses that say nothing of their freshness
	OnceAll                // also no-cache, max-age=0, and stale on arrival
	OncePrivate            // also private; and Vary: Cookie ignores harmless cookies

	// OnceLevels is the number of levels.
	OnceLevels = OncePrivate + 1
)

func (s ServeOnce) String() string { return [...]string{"off", "unmarked", "all", "private"}[s] }

// ParseServeOnce checks a typed level.
func ParseServeOnce(text string) (ServeOnce, error) {
	for s := range OnceLevels {
		if s.String() == text {
			return s, nil
		}
	}
	return OnceOff, errors.New("use off, unmarked, all or private")
}

// covers reports whether the level keeps a response that cannot be shared for that reason.
func (s ServeOnce) covers(why reason.Reason) bool {
	switch why {
	case reason.NoFreshness:
		return s >= OnceUnmarked
	case reason.NoCache, reason.Stale:
		return s >= OnceAll
	default:
		return s >= OncePrivate && why == reason.Private
	}
}

// admitUnshared keeps a response that cannot be shared for offline use or for one reader, or rejects it.
func (m Meta) admitUnshared(why reason.Reason, forClient bool, once ServeOnce) (Meta, reason.Reason) {
	switch {
	case m.Is(Hoarded) && m.Is(MayGoStale) && why != reason.Private:
		m.Expires = min(m.Expires, m.Received)
		if why == reason.Stale {
			m.Flags |= Explicit
		}
	case forClient && once.covers(why):
		m.Flags, m.Expires = m.Flags&(Page|Redirect)|Once, m.Received.Add(OnceWindow)
	default:
		return Meta{}, why
	}
	return m, reason.None
}

// markPrivate keeps every cache further on from sharing a copy for one reader.
func markPrivate(cacheControl []string) []string {
	return []string{strings.Join(append([]string{"private"}, cacheControl...), ", ")}
}

// OriginCacheControl returns what the origin had sent, given the Cache-Control of one of catalyst's hits.
func OriginCacheControl(served string) string {
	if rest, marked := strings.CutPrefix(served, "private"); marked {
		return strings.TrimPrefix(rest, ", ")
	}
	return served
}
