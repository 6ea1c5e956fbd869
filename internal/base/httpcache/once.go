package httpcache

import (
	"errors"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
)

// OnceWindow is how long a serve-once copy is kept for the client's click.
const OnceWindow = time.Minute

// ServeOnce says which unshareable responses may still be served, once, to the client that they were fetched for. Each
// level includes those before it.
type ServeOnce uint8

// These are the levels of --serve-once.
const (
	OnceOff      ServeOnce = iota
	OnceUnmarked           // OnceUnmarked covers responses that say nothing of their freshness.
	OnceAll                // OnceAll adds no-cache, max-age=0 and responses that arrive stale.
	OncePrivate            // OncePrivate adds private, and has Vary: Cookie ignore harmless cookies.

	// OnceLevels is the number of levels.
	OnceLevels = OncePrivate + 1
)

func (s ServeOnce) String() string { return [...]string{"off", "unmarked", "all", "private"}[s] }

// ParseServeOnce returns the level with the given name.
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

// admitUnshared keeps an unshareable response for offline use or as a serve-once copy, or rejects it.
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

// markPrivate adds the private directive, so that no downstream cache shares a serve-once copy.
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
