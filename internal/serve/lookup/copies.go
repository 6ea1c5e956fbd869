package lookup

import (
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

const (
	maxGrants = 200_000
	maxForms  = 50_000
)

// Copy is one fetch of a serve-once response.
type Copy struct {
	Key  weburl.URL
	Meta httpcache.Meta
	Sent time.Time // Sent is when its request was sent.
	// Shared lets other anonymous clients have it, once each.
	Shared bool
	For    Browser
}

// Browser holds the request fields that a site may adapt a page to without saying so in Vary.
type Browser struct{ Agent, Language string }

// BrowserOf returns the browser that made a request.
func BrowserOf(request http.Header) Browser {
	return Browser{request.Get("User-Agent"), request.Get("Accept-Language")}
}

// like reports whether two browsers are both mobile or both not, and ask for the same language if both state one.
func (b Browser) like(other Browser) bool {
	return strings.Contains(b.Agent, "Mobi") == strings.Contains(other.Agent, "Mobi") &&
		(b.Language == other.Language || b.Language == "" || other.Language == "")
}

// urlCopies is the copies of one URL.
type urlCopies struct {
	url             weburl.URL
	shared          *Copy // shared is the latest copy, if it may be shared.
	grants, waiting int   // These count all grants, and the unused ones.
}

type grantee struct {
	page   *urlCopies
	client netip.Addr
}

// grant is one client's right to one copy.
type grant struct {
	grantee
	copy    *Copy
	used    bool
	inOrder container.HeapIndex
}

// Copies records which client may be given which copy of a response that is served once. The bodies are in the
// store, each under a key of its own, and no client's address reaches the disk. It is safe for concurrent use.
type Copies struct {
	mu     sync.RWMutex
	pages  map[weburl.URL]*urlCopies
	grants map[grantee]*grant
	order  container.Heap[grant]         // The grant that expires first is on top. Replaced grants stay until they expire.
	forms  *container.LRU[uint64, posts] // forms has an entry for each client and site.
	gap    time.Time                     // No copy whose fetch began before this time is served.
}

// posts is when a client last did something that may have changed a site's pages.
type posts struct {
	form   time.Time // The client is served no copy whose fetch began before this.
	script time.Time // The client is granted no shared copy whose fetch began before this.
}

// newCopies returns an empty table.
func newCopies() *Copies {
	return &Copies{
		pages: map[weburl.URL]*urlCopies{}, grants: map[grantee]*grant{}, forms: container.NewLRU[uint64, posts](maxForms),
		order: container.NewHeap(func(a, b *grant) bool { return a.copy.Meta.Expires < b.copy.Meta.Expires },
			func(g *grant) *container.HeapIndex { return &g.inOrder }),
	}
}

// Add gives a client the copy of u that was just fetched for it, in place of any older one.
func (t *Copies) Add(u weburl.URL, client netip.Addr, c Copy, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire(now)
	p := t.pages[u]
	if p == nil {
		p = &urlCopies{url: u}
		t.pages[u] = p
	}
	p.shared = nil
	if c.Shared {
		p.shared = &c
	}
	t.give(grantee{p, client}, &c)
}

// Reserve returns a copy that the client could be given at its next click: its own, or a newer shared one that it is now
// granted. It returns nil if there is none. The request function returns the fields that the client would send.
func (t *Copies) Reserve(u weburl.URL, client netip.Addr, request func() http.Header, now time.Time) *Copy {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire(now)
	p := t.pages[u]
	if p == nil {
		return nil
	}
	header := request()
	suits := func(c *Copy) bool {
		return c != nil && c.Meta.Fresh(now) && !t.beforeForm(c, u, client) && c.Meta.Selects(header) && c.For.like(BrowserOf(header))
	}
	switch g := t.grants[grantee{p, client}]; {
	case suits(p.shared) && (g == nil || p.shared.Sent.After(g.copy.Sent)) && !p.shared.Sent.Before(t.lastPosts(client, u).script):
		t.give(grantee{p, client}, p.shared)
		return p.shared
	case g != nil && !g.used && suits(g.copy):
		return g.copy
	default:
		return nil
	}
}

// Has reports whether any client has a copy of url waiting. It allocates nothing.
func (t *Copies) Has(url []byte) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	p := t.pages[weburl.URL(url)]
	return p != nil && p.waiting > 0
}

// Find returns the key of the client's copy of r.URL, or why it has none.
func (t *Copies) Find(r httpcache.Request) (weburl.URL, reason.Reason) {
	u, client := r.URL, r.Client
	t.mu.RLock()
	defer t.mu.RUnlock()
	p := t.pages[u]
	switch g := t.grants[grantee{p, client}]; {
	case p == nil || p.waiting == 0:
		return "", reason.Absent
	case g == nil || g.used || !g.copy.For.like(BrowserOf(r.Header)):
		return "", reason.OtherClient
	case t.beforeForm(g.copy, u, client):
		return "", reason.Invalidated
	default:
		return g.copy.Key, reason.None
	}
}

// Claim uses up the client's right to the copy under key, and reports whether it had one.
// Last says that nobody else can be given that copy.
func (t *Copies) Claim(u weburl.URL, client netip.Addr, key weburl.URL) (last, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	g := t.grants[grantee{t.pages[u], client}]
	if g == nil || g.used || g.copy.Key != key {
		return false, false
	}
	g.use()
	return !g.copy.Shared, true
}

// Revoke ends a client's right to its copy of u, as when it has had a newer response from elsewhere.
func (t *Copies) Revoke(u weburl.URL, client netip.Addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	p := t.pages[u]
	if g := t.grants[grantee{p, client}]; g != nil {
		g.use()
	}
	if p != nil {
		p.shared = nil // Otherwise the client could be granted this older copy later.
	}
}

// FormSubmitted withholds from a client every copy on a site whose fetch had begun by that time, since the form
// may have changed any page there.
func (t *Copies) FormSubmitted(client netip.Addr, site string, at time.Time) {
	t.recordPosts(client, site, posts{form: at})
}

// ScriptPosted is FormSubmitted for a script's POST, which may be an edit or only a beacon. Most beacons are sent while their
// page loads, which is when its copies are fetched, and few people edit so soon. So the client keeps the copies that it has
// just been given. It is granted no other that is older than the POST.
func (t *Copies) ScriptPosted(client netip.Addr, site string, now time.Time) {
	const loading = 5 * time.Second
	t.recordPosts(client, site, posts{form: now.Add(-loading), script: now})
}

func (t *Copies) recordPosts(client netip.Addr, site string, p posts) {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := formKey(client, site)
	last, known := t.forms.Peek(key)
	// A post that the full table forgets may be more recent than some copies, so those are withheld from everyone.
	if _, forgotten, _ := t.forms.Oldest(); !known && t.forms.Len() == maxForms {
		t.gap = later(t.gap, later(forgotten.form, forgotten.script))
	}
	t.forms.Put(key, posts{later(last.form, p.form), later(last.script, p.script)})
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func formKey(client netip.Addr, site string) uint64 {
	address := client.As16()
	return xxhash.Sum64(address[:]) ^ xxhash.Sum64String(site)
}

func (t *Copies) beforeForm(c *Copy, u weburl.URL, client netip.Addr) bool {
	return c.Sent.Before(t.gap) || c.Sent.Before(t.lastPosts(client, u).form)
}

// LastForm returns when a client last submitted a form to the site of u, or the zero time.
func (t *Copies) LastForm(client netip.Addr, u weburl.URL) time.Time {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.lastPosts(client, u).form
}

func (t *Copies) lastPosts(client netip.Addr, u weburl.URL) posts {
	last, _ := t.forms.Peek(formKey(client, u.Site()))
	return last
}

// WithholdAll withholds every copy whose fetch has begun.
func (t *Copies) WithholdAll(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.gap = now
}

// Remove revokes every client's copy of u. The store drops the bodies as they expire.
func (t *Copies) Remove(u weburl.URL) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.pages, u)
}

// Purge removes the copies of the URLs that match, and returns their keys.
func (t *Copies) Purge(match func(weburl.URL) bool) (keys []weburl.URL) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for g := range t.order.All() {
		if match(g.page.url) {
			delete(t.pages, g.page.url)
			keys = append(keys, g.copy.Key)
		}
	}
	return keys
}

// Expire forgets the copies whose time is up.
func (t *Copies) Expire(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.expire(now)
}

func (t *Copies) expire(now time.Time) {
	for g := t.order.Top(); g != nil && (t.order.Len() >= maxGrants || !g.copy.Meta.Fresh(now)); g = t.order.Top() {
		t.order.Remove(g)
		g.use()
		if t.grants[g.grantee] == g {
			delete(t.grants, g.grantee)
		}
		g.page.grants--
		if g.page.grants == 0 && t.pages[g.page.url] == g.page {
			delete(t.pages, g.page.url)
		}
	}
}

func (t *Copies) give(to grantee, c *Copy) {
	if old := t.grants[to]; old != nil {
		old.use()
	}
	g := &grant{grantee: to, copy: c}
	t.grants[to] = g
	t.order.Push(g)
	to.page.grants++
	to.page.waiting++
}

func (g *grant) use() {
	if !g.used {
		g.used = true
		g.page.waiting--
	}
}
