// Package trust decides what a request's cookies and credentials allow it to be
// given. The ports show it each request's own cookies, and the feed shows it how
// origins have answered. It does no I/O and is told the time.
//
// A reader with cookies that are not harmless needs a proof: evidence that the
// host treats this client, with these cookies, like anyone else. docs/cookies.md
// has the whole rule. Clients, hosts and cookies are held only as keyed hashes.
package trust

import (
	"cmp"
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
	proofLasts = 30 * time.Minute
	// NTLM and Negotiate sign in a connection, whose later requests carry no credentials.
	loginLasts = 12 * time.Hour

	maxProofs   = 200_000
	maxLogins   = 400_000
	maxRequests = 50_000
	maxETags    = 200_000
)

// digest stands for the cookies of a request that are not harmless.
type digest uint64

const (
	unknown   digest = iota // the feed has no values
	anonymous               // there are none
)

// proof is what one host has shown of one client.
type proof struct {
	at      httpcache.Timestamp // of the latest evidence; zero if that was against
	etagAt  httpcache.Timestamp // of the latest by ETag
	against httpcache.Timestamp // when the host last sent the client a page that was not for everyone
	cookies digest
}

// Table is safe for concurrent use.
type Table struct {
	list atomic.Pointer[cookies.List]
	seed maphash.Seed

	mu     sync.Mutex
	proofs container.HashedLRU[string, proof] // by client and host
	// By client and registrable domain: proofs up to this time are withdrawn. A proof
	// counts only while its entry is here, so an eviction cannot bring one back.
	withdrawn container.HashedLRU[string, httpcache.Timestamp]
	logins    container.HashedLRU[string, httpcache.Timestamp] // by client and host
	requests  container.HashedLRU[string, passed]              // by client and URL
	etags     container.HashedLRU[weburl.URL, uint64]          // of the pages that catalyst fetched
	gap       httpcache.Timestamp                              // when the feed last lost lines
}

// New returns a table with no proofs.
func New(harmless *cookies.List) *Table {
	t := &Table{
		seed: maphash.MakeSeed(), proofs: container.NewHashedLRU[string, proof](maxProofs), withdrawn: container.NewHashedLRU[string, httpcache.Timestamp](maxProofs),
		logins: container.NewHashedLRU[string, httpcache.Timestamp](maxLogins), requests: container.NewHashedLRU[string, passed](maxRequests),
		etags: container.NewHashedLRU[weburl.URL, uint64](maxETags),
	}
	t.SetHarmless(harmless)
	return t
}

// SetHarmless replaces the list of harmless cookies.
func (t *Table) SetHarmless(list *cookies.List) { t.list.Store(list) }

// Access returns what a request may be given.
func (t *Table) Access(r httpcache.Request, now time.Time) httpcache.Access {
	kind, sent := t.cookiesOf(r.Header)
	return t.access(r, kind, sent, now)
}

// LoggedAccess is Access for a line of the feed. It takes the cookies to be those of any proof.
func (t *Table) LoggedAccess(r *accesslog.Record, now time.Time) httpcache.Access {
	switch {
	case r.URL == "":
		return httpcache.OtherCookies
	case r.Authorization:
		return httpcache.Authenticated
	default:
		return t.access(httpcache.Request{URL: r.URL, Client: r.Client}, r.Cookies(), unknown, now)
	}
}

func (t *Table) access(r httpcache.Request, kind cookies.Kind, sent digest, now time.Time) httpcache.Access {
	host := key(r.Client, r.URL.Hostname())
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
		return t.proved(t.proofs.Get(host), r, sent, now)
	}
}

// proved returns what a proof, which may be nil, allows a request with those cookies.
func (t *Table) proved(p *proof, r httpcache.Request, sent digest, now time.Time) httpcache.Access {
	if p == nil || !t.holds(p.at, r, now) {
		return httpcache.OtherCookies
	}
	// Over plain HTTP the first click is the first sight of the cookies.
	p.cookies = cmp.Or(p.cookies, sent)
	switch {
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
func (t *Table) holds(at httpcache.Timestamp, r httpcache.Request, now time.Time) bool {
	withdrawn := t.withdrawn.Get(key(r.Client, r.URL.Site()))
	return withdrawn != nil && at > max(*withdrawn, t.gap) && (r.Offline || httpcache.At(now) < at.Add(proofLasts))
}

// FeedLost withdraws the proofs so far, since a sign-in may have gone unseen.
func (t *Table) FeedLost(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.gap = httpcache.At(now)
}

// cookiesOf returns the kind of a request's cookies, and their digest.
func (t *Table) cookiesOf(request http.Header) (cookies.Kind, digest) {
	kind, others := t.list.Load().Sent(request)
	if kind != cookies.Other {
		return kind, anonymous
	}
	return kind, max(digest(maphash.String(t.seed, strings.Join(others, ";"))), anonymous+1)
}

func key(client netip.Addr, name string) string {
	address := client.As16()
	return string(address[:]) + name
}
