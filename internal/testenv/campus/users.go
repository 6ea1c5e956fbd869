package campus

import (
	"cmp"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/testenv"
)

// Reply is what a user got.
type Reply struct {
	httpcache.Response
	Hit bool
}

// Address returns the IP address of a numbered client.
func Address(client int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(client)}) }

// Open requests u as Chromium would after a click on the client's last page, with the given cookies.
func (c *Campus) Open(client int, u weburl.URL, cookies string) Reply {
	header := testenv.Browser(u.Origin(), true)
	header.Set("Referer", string(c.lastPage[client]))
	c.lastPage[client] = u
	if cookies != "" {
		header.Set("Cookie", cookies)
	}
	return c.Send(httpcache.Request{Method: http.MethodGet, URL: u, Header: header, Client: Address(client)})
}

// EndVisit makes the client's next page come without a Referer.
func (c *Campus) EndVisit(client int) { delete(c.lastPage, client) }

// Send takes a request through the ICAP service, or through ICP and the sibling port, and then logs it.
func (c *Campus) Send(r httpcache.Request) (reply Reply) {
	send := func(resp httpcache.Response) { reply = Reply{resp, true} }
	switch {
	case r.Unsafe() && r.URL.Secure():
		c.Cache.Passed(r)
	case r.Method != http.MethodGet:
	case r.URL.Secure():
		why := c.Cache.Answer(r, send)
		if why != reason.None {
			c.Cache.Passed(r)
		}
	case c.Cache.Offers([]byte(r.URL)):
		c.Cache.AnswerSibling(r, send)
	}
	if !reply.Hit {
		reply.Response = c.ask(r.Method, r.URL, r.Header)
	}
	c.UserBytes += len(reply.Body)
	c.log(r, reply)
	c.Wait(0)
	return reply
}

func (c *Campus) log(r httpcache.Request, reply Reply) {
	const elapsed = 5 * time.Millisecond
	c.now = c.now.Add(elapsed)
	kind, _ := c.settings.Harmless.Sent(r.Header)
	asked, got := r.Header.Get, reply.Header.Get
	line := &accesslog.Record{
		Time: c.now, Elapsed: elapsed, Client: r.Client, Status: reply.Status, Size: int64(len(reply.Body)), Method: r.Method, URL: r.URL,
		Result: "TCP_MISS", Hierarchy: "HIER_DIRECT", ByICAP: reply.Hit,
		Referer: asked("Referer"), UserAgent: asked("User-Agent"), Accept: asked("Accept"), AcceptLanguage: asked("Accept-Language"),
		AcceptEncoding: asked("Accept-Encoding"), Destination: asked("Sec-Fetch-Dest"), Purpose: asked("Sec-Purpose"),
		Cookie: kind != cookies.None, HarmlessCookies: kind == cookies.Harmless, Authorization: asked("Authorization") != "",
		ContentType: got("Content-Type"), CacheControl: got("Cache-Control"), Pragma: got("Pragma"), Expires: got("Expires"),
		Date: got("Date"), Age: got("Age"),
		LastModified: got("Last-Modified"), ETag: got("ETag"), Vary: got("Vary"), SetCookie: got("Set-Cookie") != "",
	}
	c.Deliver(func() { c.Engine.Observe(line, c.Cache.Observe(line, engine.Late(line, c.now))) })
}

// SetFields gives a response the type text/html, and then fields such as "Cache-Control: private|Vary: Cookie".
func SetFields(w http.ResponseWriter, fields string) {
	w.Header().Set("Content-Type", "text/html")
	for field := range strings.SplitSeq(fields, "|") {
		if name, value, ok := strings.Cut(field, ": "); ok {
			w.Header().Set(name, value)
		}
	}
}

// Page is one response of a Site.
type Page struct {
	Status       int // Zero stands for 200.
	Fields, Body string
}

// Site returns an origin that answers by path. Any other path gives an empty page that is fresh for ten minutes.
func Site(pages map[string]Page) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		page, ok := pages[r.URL.Path]
		if !ok {
			page.Fields = Fresh
		}
		SetFields(w, page.Fields)
		w.WriteHeader(cmp.Or(page.Status, http.StatusOK))
		_, _ = io.WriteString(w, page.Body)
	}
}

// Fresh is a header field that lets anyone be given a response for ten minutes.
const Fresh = "Cache-Control: max-age=600"

// Links returns the HTML of links to these paths.
func Links(paths ...string) (html string) {
	for _, path := range paths {
		html += "<a href=" + path + ">Read on</a>"
	}
	return html
}
