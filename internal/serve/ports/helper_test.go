package ports

import (
	"cmp"
	"maps"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/serve/storeid"
)

// question returns what Squid would ask about a request for the page that decider holds.
func question(client, user, key string, header http.Header) string {
	words := []string{"https://a.test/held", "100000", client, user, key, "GET"}
	for _, name := range regexp.MustCompile(`\{(\S+)\}>ha`).FindAllStringSubmatch(storeid.Extras(0), -1) {
		words = append(words, cmp.Or(header.Get(name[1]), "-"))
	}
	return strings.Join(words, " ")
}

// fakeSquid takes a load through the steps that Squid does. Its fields make one of them go wrong.
type fakeSquid struct {
	client, user string
	request      func(http.Header)
	response     func(*httpcache.Response)
}

// ask returns the answer about a user's request, and why its load failed.
func (f fakeSquid) ask(t *testing.T, header http.Header) (string, reason.Counts) {
	s := &HelperServer{Decider: decider()}
	ask := func(question string) string { return s.answer(netip.Addr{}, question, func() {}) }
	var key string
	s.Loads = NewLoads(func(_ netip.Addr, _ weburl.URL, sent http.Header) (httpcache.Response, error) {
		key = sent.Get(storeid.KeyField)
		assert.Empty(t, sent["Cookie"])
		assert.Equal(t, "OK user=ann%20lee catalyst_load_="+key, ask(key+" vouch"))
		if ask(question(cmp.Or(f.client, sent.Get("X-Forwarded-For")), cmp.Or(f.user, "ann%20lee"), key, sent)) == storeid.Miss {
			return httpcache.Response{Status: http.StatusServiceUnavailable}, nil
		}
		arrived := maps.Clone(sent)
		if f.request != nil {
			f.request(arrived)
		}
		resp := s.Loads.take(arrived)
		assert.Equal(t, http.StatusNotFound, s.Loads.take(arrived).Status, "a key works once")
		if f.response != nil {
			f.response(&resp)
		}
		return resp, nil
	})
	answer := ask(question("10.0.0.7", "ann%20lee", "-", header))
	assert.Equal(t, storeid.Miss, ask(key+" vouch"))
	return strings.ReplaceAll(answer, cmp.Or(key, "KEY"), "KEY"), s.Stats().Failed
}

func TestARequestIsMappedOnlyToAResponseThatCameThroughUnchanged(t *testing.T) {
	header := http.Header{"Cookie": {"_ga=1"}, "Accept-Encoding": {"gzip"}}
	expected := func(h http.Header) {
		h["Youtube-Restrict"], h[storeid.ExpectedField] = []string{"Strict"}, []string{"A,YouTube-Restrict"}
	}
	for _, squid := range []fakeSquid{{}, {request: expected}} {
		answer, _ := squid.ask(t, header)
		assert.Equal(t, "OK store-id=catalyst://copy/KEY catalyst_mapped_=yes", answer)
	}
	for why, squids := range map[reason.Reason][]fakeSquid{
		reason.OtherClient: {{client: "127.0.0.1"}, {user: "-"}},
		reason.ChangedField: {
			{request: func(h http.Header) { h.Set("YouTube-Restrict", "Strict") }},
			{request: func(h http.Header) { h.Del("Accept-Encoding") }},
		},
		reason.Filtered: {
			{response: func(r *httpcache.Response) { r.Body = []byte("blocked!") }},
			{response: func(r *httpcache.Response) { r.Status = http.StatusForbidden }},
			{response: func(r *httpcache.Response) { r.Header.Set("Cache-Control", "no-store") }},
		},
	} {
		for _, squid := range squids {
			answer, failed := squid.ask(t, header)
			assert.Equal(t, storeid.Miss, answer)
			assert.Equal(t, reason.Counts{why: 1}, failed)
		}
	}
}

func TestWhatCannotGoThroughSquidsMemoryIsAMiss(t *testing.T) {
	page := func(status, size int, vary string) httpcache.Response {
		return httpcache.Response{Status: status, Header: http.Header{"Vary": {vary}}, Body: make([]byte, size)}
	}
	plain := storeid.Question{Largest: 100_000}
	assert.Equal(t, reason.None, loadable(plain, page(200, 80_000, "accept-encoding, Cookie, RSC")))
	assert.Equal(t, reason.TooLarge, loadable(plain, page(200, 99_000, "")))
	assert.Equal(t, reason.Vary, loadable(plain, page(200, 1, "Cookie, X-Device")), "a question does not show that field")
	assert.Equal(t, reason.Status, loadable(plain, page(303, 1, "")))
	plain.Cut = true
	assert.Equal(t, reason.LongField, loadable(plain, page(200, 1, "")))
}
