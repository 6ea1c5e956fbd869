package lookup

import (
	"hash/maphash"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

const (
	evidenceLasts = 30 * time.Minute
	// NTLM and Negotiate sign in a connection, whose later requests carry no credentials.
	loginLasts = 12 * time.Hour

	maxEvidence = 200_000
	maxLogins   = 400_000
	maxRequests = 50_000
	maxETags    = 200_000
)

// digest is a hash of the cookies of a request that are not harmless.
type digest uint64

const (
	unknown   digest = iota // The feed does not carry cookie values.
	anonymous               // The request has no such cookies.
)

// anonymity records whether one host has treated one client as anonymous.
type anonymity struct {
	at      httpcache.Timestamp // at is the time of the latest evidence, or zero if that was against.
	etagAt  httpcache.Timestamp // etagAt is the time of the latest evidence by ETag.
	against httpcache.Timestamp // The host last sent the client a page that was not for everyone at this time.
	cookies digest
}

// CookieRule decides what a request's cookies and credentials allow it to be given. The ports show it
// each request's own cookies, and the feed shows it how origins have answered.
//
// A client with cookies that are not harmless must have been seen as anonymous: there must be evidence
// that the host treats this client, with these cookies, like anyone else. Clients, hosts and cookies are
// held only as keyed hashes. It is safe for concurrent use.
type CookieRule struct {
	list atomic.Pointer[cookies.List]
	seed maphash.Seed

	mu        sync.Mutex
	anonymity container.HashedLRU[string, anonymity] // The key is client and host.
	// resets voids evidence up to a time, for each client and registrable domain. Evidence counts only while
	// its entry is here, so evicting an entry cannot revive any.
	resets   container.HashedLRU[string, httpcache.Timestamp]
	logins   container.HashedLRU[string, httpcache.Timestamp] // The key is client and host.
	requests container.HashedLRU[string, passed]              // The key is client and URL.
	etags    container.HashedLRU[weburl.URL, uint64]          // etags holds those of the pages that catalyst fetched.
	gap      httpcache.Timestamp                              // The feed last lost lines at this time.
}

// newCookieRule returns a rule with no evidence.
func newCookieRule(harmless *cookies.List) *CookieRule {
	t := &CookieRule{
		seed: maphash.MakeSeed(), anonymity: container.NewHashedLRU[string, anonymity](maxEvidence),
		resets: container.NewHashedLRU[string, httpcache.Timestamp](maxEvidence),
		logins: container.NewHashedLRU[string, httpcache.Timestamp](maxLogins), requests: container.NewHashedLRU[string, passed](maxRequests),
		etags: container.NewHashedLRU[weburl.URL, uint64](maxETags),
	}
	t.SetHarmless(harmless)
	return t
}

// SetHarmless replaces the list of harmless cookies.
func (t *CookieRule) SetHarmless(list *cookies.List) { t.list.Store(list) }

// Access returns what a request may be given.
func (t *CookieRule) Access(r httpcache.Request, now time.Time) httpcache.Access {
	kind, sent := t.cookiesOf(r.Header)
	return t.access(r, kind, sent, now)
}

// LoggedAccess is Access for a line of the feed. The line lacks cookie values, so they are assumed to match
// the evidence.
func (t *CookieRule) LoggedAccess(r *accesslog.Record, now time.Time) httpcache.Access {
	switch {
	case r.URL == "":
		return httpcache.OtherCookies
	case r.Authorization:
		return httpcache.Authenticated
	default:
		return t.access(httpcache.Request{URL: r.URL, Client: r.Client}, r.Cookies(), unknown, now)
	}
}

func (t *CookieRule) access(r httpcache.Request, kind cookies.Kind, sent digest, now time.Time) httpcache.Access {
	host := clientKey(r.Client, r.URL.Hostname())
	t.mu.Lock()
	defer t.mu.Unlock()
	if at := t.logins.Get(host); at != nil && httpcache.At(now) < at.Add(loginLasts) {
		return httpcache.Authenticated
	}
	switch kind {
	case cookies.None:
		return httpcache.NoCookies
	case cookies.Harmless:
		return httpcache.HarmlessCookies
	default:
		return t.accessByEvidence(t.anonymity.Get(host), r, sent, now)
	}
}

// accessByEvidence returns what the evidence p, which may be nil, allows a request with those cookies.
func (t *CookieRule) accessByEvidence(p *anonymity, r httpcache.Request, sent digest, now time.Time) httpcache.Access {
	if p == nil || !t.holds(p.at, r, now) {
		return httpcache.OtherCookies
	}
	switch {
	// Evidence from a request whose cookies no port saw may be that of anyone at the address. It is reason to prefetch,
	// and the first click then shows the cookies and brings evidence for them.
	case sent != unknown && sent != p.cookies:
		return httpcache.OtherCookies
	case t.holds(p.etagAt, r, now):
		return httpcache.AnonymousByETag
	default:
		return httpcache.AnonymousByLifetime
	}
}

// holds reports whether evidence from that time still counts. While no origin
// can be reached, none could renew it, so it does not expire.
func (t *CookieRule) holds(at httpcache.Timestamp, r httpcache.Request, now time.Time) bool {
	resets := t.resets.Get(clientKey(r.Client, r.URL.Site()))
	return resets != nil && at > max(*resets, t.gap) && (r.Offline || httpcache.At(now) < at.Add(evidenceLasts))
}

// FeedLost resets all evidence so far, since a sign-in may have gone unseen.
func (t *CookieRule) FeedLost(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.gap = httpcache.At(now)
}

// cookiesOf returns the kind of a request's cookies, and their digest.
func (t *CookieRule) cookiesOf(request http.Header) (cookies.Kind, digest) {
	kind, others := t.list.Load().Sent(request)
	if kind != cookies.Other {
		return kind, anonymous
	}
	return kind, max(digest(maphash.String(t.seed, strings.Join(others, ";"))), anonymous+1)
}

func clientKey(client netip.Addr, name string) string {
	address := client.As16()
	return string(address[:]) + name
}
