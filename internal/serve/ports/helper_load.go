package ports

import (
	"bytes"
	"crypto/rand"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/serve/storeid"
)

const (
	// idPrefix starts a store ID. No client can request a URL of this scheme.
	idPrefix = "catalyst://copy/"
	// loadedControl has Squid keep a response whatever its age. Nothing asks for the entry a second time, and Squid gives
	// the user the real field.
	loadedControl = "s-maxage=1000000000, " + storeid.CopyDirective
	// headRoom is left for the fields, which count towards Squid's limit on an object.
	headRoom = 16 << 10
	// maxNote bounds the fields that an answer carries.
	maxNote = 1000
)

// Sender makes a GET through the Squid at an address.
type Sender func(squid netip.Addr, u weburl.URL, header http.Header) (httpcache.Response, error)

// Loads puts responses into Squid's memory, by way of its response filters.
type Loads struct {
	send Sender
	peer httpServer // Squid fetches each load from this parent.

	mu    sync.Mutex
	byKey map[string]*load
}

// NewLoads returns a table with no load under way.
func NewLoads(send Sender) *Loads {
	t := &Loads{send: send, byKey: map[string]*load{}}
	t.peer.answer = func(r httpcache.Request, send func(httpcache.Response)) reason.Reason {
		send(t.take(r.Header))
		return reason.None
	}
	return t
}

// load is a response that is on its way into Squid, for the request of one question.
type load struct {
	storeid.Question
	sent     http.Header // sent holds the fields of the load's own request.
	response httpcache.Response

	// The table's lock guards these.
	taken bool
	fault reason.Reason
}

// askable returns why Squid would not answer a request with a loaded response.
func askable(q storeid.Question) reason.Reason {
	switch {
	case q.Cut:
		return reason.LongField
	case len(q.Header["Cache-Control"])+len(q.Header["Pragma"]) > 0: // Squid would ask the origin all the same.
		return reason.Reload
	case len(q.Header["Range"]) > 0:
		return reason.Condition
	default:
		return reason.None
	}
}

// loadable returns why a response cannot reach a request by way of Squid's memory.
func loadable(q storeid.Question, resp httpcache.Response) reason.Reason {
	for name := range httpcache.VaryNames(resp.Header) {
		if !storeid.Reports(name) {
			return reason.Vary
		}
	}
	switch {
	case len(resp.Body)+headRoom > q.Largest:
		return reason.TooLarge
	case resp.Status == http.StatusSeeOther || resp.Status == http.StatusPartialContent: // Squid keeps neither.
		return reason.Status
	case len(joined(resp, "Cache-Control"))+len(joined(resp, "Vary")) > maxNote:
		return reason.LongField
	default:
		return askable(q)
	}
}

func joined(resp httpcache.Response, name string) string {
	return strings.Join(resp.Header[name], ", ")
}

// run loads a response, and returns the answer that maps the question's request to it.
func (t *Loads) run(squid netip.Addr, q storeid.Question, resp httpcache.Response) (answer string, why reason.Reason) {
	key := rand.Text()
	l := &load{Question: q, sent: maps.Clone(q.Header), response: resp}
	// Should Squid ever send the load elsewhere, it must not act there for the user.
	delete(l.sent, "Cookie")
	l.sent[storeid.KeyField], l.sent["X-Forwarded-For"] = []string{key}, []string{q.Client.String()}
	l.sent["Cache-Control"] = []string{"no-cache"} // This keeps Squid from asking its siblings.

	t.mu.Lock()
	t.byKey[key] = l
	t.mu.Unlock()
	back, err := t.send(squid, weburl.URL(q.Target), l.sent)
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.byKey, key)

	switch {
	case l.fault != reason.None:
		return "", l.fault
	case !l.taken:
		return "", reason.SquidRefused
	case err != nil || back.Status != resp.Status || !bytes.Equal(back.Body, resp.Body) ||
		!strings.Contains(joined(back, "Cache-Control"), storeid.CopyDirective):
		return "", reason.Filtered
	}
	return mapTo(key) + storeid.Note(storeid.CacheControlNote, joined(resp, "Cache-Control")) +
		storeid.Note(storeid.VaryNote, joined(resp, "Vary")), reason.None
}

func mapTo(key string) string {
	return "OK store-id=" + idPrefix + key + storeid.Note(storeid.MappedNote, "yes")
}

// vouch answers Squid's external ACL. Squid lets a load in, and believes its address and user, only on this answer.
func (t *Loads) vouch(key string) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.byKey[key]
	if l == nil {
		return storeid.Miss
	}
	return "OK" + storeid.Note("user", l.User) + storeid.Note(storeid.LoadNote, key)
}

// name answers the store-ID question about a load. Without that answer Squid's lines let the load go nowhere. This is
// where catalyst checks that the filters will take the load for the user's own request.
func (t *Loads) name(q storeid.Question) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.byKey[q.Key]
	if l == nil {
		return storeid.Miss
	}
	if q.Client != l.Client || q.User != l.User || q.Target != l.Target {
		l.fault = reason.OtherClient
		return storeid.Miss
	}
	return mapTo(q.Key)
}

// take gives a load its response, once.
func (t *Loads) take(arrived http.Header) httpcache.Response {
	// After a 404, unlike a 504, Squid tries no other peer.
	refusal := httpcache.Response{Status: http.StatusNotFound, Header: http.Header{"Content-Length": {"0"}, "Cache-Control": {"no-store"}}}
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.byKey[arrived.Get(storeid.KeyField)]
	if l == nil || l.taken {
		return refusal
	}
	l.taken = true
	if l.changed(arrived) {
		l.fault = reason.ChangedField
		return refusal
	}
	resp := l.response
	resp.Header = maps.Clone(resp.Header)
	resp.Header["Cache-Control"] = []string{loadedControl}
	delete(resp.Header, "Vary") // Squid's workers do not share a new entry that has this field.
	return resp
}

// changed reports whether Squid or a filter has added, replaced or removed a field, as it might YouTube-Restrict or
// Accept-Encoding. It would do that to the user's request too, and the response was not fetched so.
func (l *load) changed(arrived http.Header) bool {
	expected := strings.Split(strings.Join(arrived[storeid.ExpectedField], ","), ",")
	expected = append(expected, storeid.ExpectedField, "Host", "Via", "Connection", "Cache-Control", "X-Forwarded-For", "Surrogate-Capability")
	for _, name := range slices.AppendSeq(slices.Collect(maps.Keys(arrived)), maps.Keys(l.sent)) {
		known := func(other string) bool { return other == "*" || strings.EqualFold(other, name) }
		if !slices.Equal(arrived[name], l.sent[name]) && !slices.ContainsFunc(expected, known) {
			return true
		}
	}
	return false
}
