package lookup

import (
	"bytes"
	"cmp"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/keep/index"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// maxInFlight bounds the bytes of the bodies that slow clients can hold in memory.
const maxInFlight = 256 << 20

// Has reports whether any client could be served url, in the form of weburl.Key. Without fallbacks it
// allocates nothing.
func (c *Cache) Has(url []byte) bool {
	cfg := c.cfg.Load()
	if cfg.DryRun && !bytes.Contains(url, []byte("//"+accesslog.ProbeHost+"/")) {
		return false
	}
	if c.store.Has(url, cfg.offline()) || c.Copies.Has(url) && c.store.Readable() {
		return true
	}
	for _, f := range cfg.Fallbacks {
		if c.store.Has(append(slices.Clip(url), f.KeySuffix()...), false) {
			return true
		}
	}
	return false
}

// Offers reports whether ICP is to say HIT.
func (c *Cache) Offers(url []byte) bool { return c.Has(url) && !c.refusals.leftToSquid(url, c.now()) }

// Answer calls send with the response to r, or returns why there is none.
func (c *Cache) Answer(r httpcache.Request, send func(httpcache.Response)) reason.Reason {
	return c.AnswerAs(r, c.Access, send)
}

// AnswerAs is Answer with the request's access given by a function, as for a log that lacks the cookies.
func (c *Cache) AnswerAs(
	r httpcache.Request, access func(httpcache.Request) httpcache.Access, send func(httpcache.Response),
) reason.Reason {
	why := c.answer(r, access, send)
	if why != reason.None {
		c.misses.Add(why, 1)
	}
	return why
}

// AnswerSibling is Answer for a request that follows a HIT over ICP.
func (c *Cache) AnswerSibling(r httpcache.Request, send func(httpcache.Response)) reason.Reason {
	why := c.Answer(r, send)
	if why != reason.None && why != reason.Absent {
		c.Passed(r)
		c.Refused(r)
	}
	return why
}

func (c *Cache) answer(r httpcache.Request, access func(httpcache.Request) httpcache.Access, send func(httpcache.Response)) reason.Reason {
	cfg, now, probe := c.cfg.Load(), c.now(), r.URL.Host() == accesslog.ProbeHost
	if cfg.DryRun && !probe {
		return reason.DryRun
	}
	r.Offline = cfg.offline()
	found, why := c.choose(r, access, cfg, now)
	if why != reason.None {
		return why
	}

	if !c.inFlight.TryAcquire(found.Size) {
		return reason.Overload
	}
	defer c.inFlight.Release(found.Size)
	o, err := c.read(found.key, found.Entry)
	if errors.Is(err, index.ErrAbsent) {
		return reason.Absent
	} else if err != nil {
		return reason.StoreDown
	}

	var room int64 // Room is reserved for the decoded body, whose size is not known beforehand.
	if o.NeedsDecoding(r) {
		room = httpcache.MaxDecoded
	}
	if !c.inFlight.TryAcquire(room) {
		return reason.Overload
	}
	resp, why := o.Reply(r, c.now())
	decoded := min(room, int64(cap(resp.Body)))
	c.inFlight.Release(room - decoded)
	defer c.inFlight.Release(decoded)
	if why == reason.None && r.Fits != nil {
		why = r.Fits(resp)
	}
	if why != reason.None {
		return why
	}

	if !probe {
		if r.Method == http.MethodGet {
			claimed := c.claim(found, o, r, now)
			if !claimed {
				return reason.Absent
			}
		}
		for _, f := range cfg.Filters {
			f.Apply(r, o, &resp)
		}
		c.hits.Add(1)
		c.bytes.Add(uint64(len(resp.Body)))
	}
	send(resp)
	return reason.None
}

// choose is find, under the settings in force and with all that Squid has logged so far.
func (c *Cache) choose(
	r httpcache.Request, access func(httpcache.Request) httpcache.Access, cfg *Config, now time.Time,
) (candidate, reason.Reason) {
	found, why := c.find(r, access, cfg.Fallbacks, now)
	switch {
	case why != reason.None:
		return found, why
	case cfg.Denied != nil && cfg.Denied(r.URL): // The rule is newer than the object.
		c.store.Remove(found.key)
		return found, reason.Denied
	case c.CatchUp == nil || !found.DependsOnClient():
		return found, reason.None
	case !c.CatchUp():
		return found, reason.Overload
	default: // The client's last request may have been a form or a sign-in.
		return c.find(r, access, cfg.Fallbacks, now)
	}
}

// candidate is a stored object that may answer a request.
type candidate struct {
	key weburl.URL
	index.Entry
	fallback Fallback // fallback is nil for the URL's own object.
}

// find returns the client's own copy, the shared object or a fallback, and why that may not answer r.
func (c *Cache) find(
	r httpcache.Request, access func(httpcache.Request) httpcache.Access, fallbacks []Fallback, now time.Time,
) (candidate, reason.Reason) {
	key, noCopy := c.Copies.Find(r)
	if noCopy != reason.None {
		key = r.URL
	}
	entry, held := c.store.Peek(key)
	if !entry.Servable(now, r.Offline) {
		for _, f := range fallbacks {
			otherKey := r.URL + weburl.URL(f.KeySuffix())
			if other, held := c.store.Peek(otherKey); held {
				return candidate{otherKey, other, f}, cmp.Or(f.Allows(r), other.Check(r, access(r), now))
			}
		}
	}
	found := candidate{key: key, Entry: entry}
	switch {
	case !held:
		return found, cmp.Or(noCopy, reason.Absent)
	case entry.Is(httpcache.Page) && c.justChanged(entry, r, now):
		return found, reason.Invalidated
	case entry.DependsOnClient():
		return found, entry.Check(r, access(r), now)
	default: // Most hits are on resources, which need no look at the cookies.
		return found, entry.Check(r, httpcache.OtherCookies, now)
	}
}

// justChanged reports whether a page may be the one that the client's form has just changed and redirected
// to. Squid drops its own copy of that Location (RFC 9111, 4.4), but the log does not name it.
func (c *Cache) justChanged(page index.Entry, r httpcache.Request, now time.Time) bool {
	const redirectTime = 10 * time.Second
	submitted := c.Copies.LastForm(r.Client, r.URL)
	return now.Sub(submitted) < redirectTime && page.Received < httpcache.At(submitted)
}

// claim records a hit. It fails if the object was invalidated while it was read, or its one use is taken.
func (c *Cache) claim(found candidate, o *httpcache.Object, r httpcache.Request, now time.Time) bool {
	if found.Is(httpcache.Once) {
		last, mine := c.Copies.Claim(r.URL, r.Client, found.key)
		if !mine {
			return false
		}
		if last && !found.Is(httpcache.Page) { // The engine has yet to read a page's links.
			defer c.store.Remove(found.key)
		}
	}
	first, ok := c.store.Use(found.key, found.Received)
	if !ok {
		return false
	}
	if first {
		c.firstUses.Add(1)
	}
	c.used(r.URL)
	if found.fallback != nil {
		found.fallback.Served(r, o, now)
		c.fallbacks.Add(1)
	} else if !o.Fresh(now) {
		c.stale.Add(1)
	}
	return true
}
