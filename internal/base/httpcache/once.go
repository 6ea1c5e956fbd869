package httpcache

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/reason"
)

// LinksLast is how long after its fetch a page's links are still used. They change less often than its text, and an old
// list costs only a few hits. No serve-once copy lasts longer than this.
const LinksLast = 10 * time.Minute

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

// OnceLifetimes says how long a copy is kept for the client's click, by the lowest level that covers its response. A zero
// stands for the default.
type OnceLifetimes [OnceLevels]time.Duration

// Of returns the lifetime of a copy that needs this level. Chromium keeps a page that it has prefetched for five minutes,
// and an unmarked one gets the same. At the higher levels the site has asked for no reuse, so they get only a minute.
func (l OnceLifetimes) Of(level ServeOnce) time.Duration {
	if level == OnceUnmarked {
		return cmp.Or(l[level], 5*time.Minute)
	}
	return cmp.Or(l[level], time.Minute)
}

// Add takes a lifetime in the form private=5m.
func (l *OnceLifetimes) Add(text string) error {
	name, value, _ := strings.Cut(text, "=")
	level, err := ParseServeOnce(strings.TrimSpace(name))
	if err != nil || level == OnceOff {
		return errors.New("use unmarked, all or private with a time, such as private=5m")
	}
	const shortest = 10 * time.Second
	lifetime, err := time.ParseDuration(strings.TrimSpace(value))
	if err != nil || lifetime < shortest || lifetime > LinksLast {
		return fmt.Errorf("use a time from 10s to 10m, such as %s=2m", level)
	}
	l[level] = lifetime
	return nil
}

// levelFor returns the lowest level that keeps a response that cannot be shared for that reason, or OnceLevels if none does.
func levelFor(why reason.Reason) ServeOnce {
	switch why {
	case reason.NoFreshness:
		return OnceUnmarked
	case reason.NoCache, reason.Stale:
		return OnceAll
	case reason.Private:
		return OncePrivate
	default:
		return OnceLevels
	}
}

func (s ServeOnce) covers(why reason.Reason) bool { return s >= levelFor(why) }

// admitUnshared keeps an unshareable response for offline use or as a serve-once copy, or rejects it.
func (m Meta) admitUnshared(why reason.Reason, forClient bool, once ServeOnce, lifetimes OnceLifetimes) (Meta, reason.Reason) {
	switch {
	case m.Is(Hoarded) && m.Is(MayGoStale) && why != reason.Private:
		m.Expires = min(m.Expires, m.Received)
		if why == reason.Stale {
			m.Flags |= Explicit
		}
	case forClient && once.covers(why):
		m.Flags, m.Expires = m.Flags&(Page|Redirect)|Once, m.Received.Add(lifetimes.Of(levelFor(why)))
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
