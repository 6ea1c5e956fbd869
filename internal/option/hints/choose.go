package hints

import (
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
)

const (
	// window is how many of a page's top-ranked links are candidates for a hint.
	window = 5
	// perPage is how many pages one response names.
	perPage = 3

	longest    = 500 // Longer URLs are not hinted.
	staysFresh = 5 * time.Minute
)

// choose returns which of a page's likeliest links to hint. The browser will
// send its cookies, so each must be one that the store would give this client.
func choose(
	page httpcache.Request, likeliest []weburl.URL, held func(weburl.URL) (httpcache.Meta, bool), access httpcache.Access, now time.Time,
) (links []weburl.URL) {
	if httpcache.SavesData(page.Header) || !page.Client.IsValid() {
		return nil
	}
	next := httpcache.Request{Method: http.MethodGet, Client: page.Client, Header: http.Header{"Referer": {string(page.URL)}}}
	for _, name := range [...]string{"Cookie", "Authorization", "User-Agent", "Accept", "Accept-Language"} {
		next.Header[name] = page.Header[name]
	}
	for _, next.URL = range likeliest {
		meta, ok := held(next.URL)
		if ok && len(links) < perPage && len(next.URL) <= longest && next.URL.Origin() == page.URL.Origin() &&
			!meta.Is(httpcache.Redirect) && meta.Fresh(now.Add(staysFresh)) && meta.Check(next, access, now) == reason.None {
			links = append(links, next.URL)
		}
	}
	return links
}
