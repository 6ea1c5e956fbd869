package ports

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/base/wire"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
)

// Hinter adds prefetch hints to pages.
type Hinter interface {
	// Link returns the Link field for the response to a request, or "".
	Link(httpcache.Request) string
	// FollowsHint reports whether a browser makes the request because of such a field.
	FollowsHint(httpcache.Request) bool
}

// Early takes the requests that are not hits yet.
type Early interface {
	// Expected reports whether a prefetch of a URL is queued or under way.
	Expected(weburl.URL) bool
	// Await may wait for that prefetch, for less than a second. It reports whether the request may now be a hit.
	Await(httpcache.Request) bool
	// Opening is told of a request for a page that goes on to the origin. It must not block.
	Opening(httpcache.Request)
}

// Speculator has browsers prefetch pages with their own cookies.
type Speculator interface {
	// Concerns reports whether the other methods need to see a request. It is tagged if speculation rules caused it.
	Concerns(u weburl.URL, tagged bool) bool
	// Answer returns the response to a request that must not reach the origin. It may wait for most of a second.
	Answer(httpcache.Request) (httpcache.Response, bool)
	// Rules returns the Speculation-Rules field for the response to any other request, or "".
	Rules(httpcache.Request) string
}

// serve answers with an HTTP response if it can (RFC 3507, 4.8.2). If not, it may leave a hint or a field in req.
func (s *ICAPServer) serve(req *icapRequest, w *bufio.Writer) bool {
	var hint Hinter
	if s.Hinter != nil {
		hint = s.Hinter()
	}
	_, target, _ := bytes.Cut(req.httpHead, []byte(" "))
	target, _, _ = bytes.Cut(target, []byte(" "))
	u, ok := weburl.Key(string(target))
	if !ok || req.hasBody {
		return false
	}
	expected := s.Early != nil && s.Early.Expected(u) // This goes first, since a prefetch is stored before it ends.
	held, ranged := s.Has([]byte(u)), bytes.Contains(req.httpHead, []byte("\nRange:"))
	identifies := identifiesClient(req.httpHead)
	listed := s.Speculator != nil && s.Speculator.Concerns(u, bytes.Contains(req.httpHead, []byte("\nSec-Speculation-Tags:")))
	opening := s.Early != nil && bytes.Contains(req.httpHead, []byte("\nSec-Fetch-Dest: document"))
	if !cmp.Or(held, ranged, identifies, hint != nil, listed, expected, opening) {
		return false
	}
	inner, err := wire.ReadRequest(bufio.NewReaderSize(bytes.NewReader(req.httpHead), len(req.httpHead)+1))
	if err != nil {
		return false
	}
	r := httpcache.Request{Method: inner.Method, URL: u, Header: inner.Header, Client: req.client}
	if listed {
		if resp, ok := s.Speculator.Answer(r); ok {
			req.respond(w, "", resp)
			return true
		}
		req.rules = s.Speculator.Rules(r)
	}
	if hint != nil {
		req.link = hint.Link(r)
	}
	if held && s.satisfy(req, r, w) || expected && !ranged && s.awaited(r) && s.satisfy(req, r, w) {
		return true
	}
	if opening {
		s.Early.Opening(r)
	}
	if identifies {
		s.Passed(r)
	}
	return s.letPass(req, r, hint, ranged, w)
}

// letPass prepares a miss for its way to the origin, or answers it if it must not go there.
func (s *ICAPServer) letPass(req *icapRequest, r httpcache.Request, hint Hinter, ranged bool, w *bufio.Writer) (answered bool) {
	if hint != nil && req.rules == "" && hint.FollowsHint(r) {
		// The prefetch has the user's cookies, so a hint of ours must not send it to the origin.
		req.respond(w, "", httpcache.Response{Status: http.StatusServiceUnavailable, Header: http.Header{"Cache-Control": {"no-store"}, "Content-Length": {"0"}}})
		return true
	}
	var added []string
	for _, f := range req.forResponse() {
		added = append(added, f.name+": 1")
	}
	req.added = strings.Join(added, "\r\n")
	if req.added == "" && ranged {
		req.added = s.Condition(r)
	}
	return false
}

type field struct{ name, value string }

// forResponse returns the fields from which Squid makes those of the HTTP response.
func (req *icapRequest) forResponse() (fields []field) {
	if req.link != "" {
		fields = append(fields, field{accesslog.HintHeader, req.link})
	}
	if req.rules != "" {
		fields = append(fields, field{accesslog.RulesHeader, req.rules})
	}
	return fields
}

// identifiesClient reports whether a request has credentials, or has cookies and may be a page view.
// Squid always spells Authorization and Cookie in this way.
func identifiesClient(head []byte) bool {
	has := func(text string) bool { return bytes.Contains(head, []byte(text)) }
	return has("\nAuthorization:") || has("\nCookie:") && (!has("\nSec-Fetch-Dest:") || has("\nSec-Fetch-Dest: document"))
}

// awaited also covers a prefetch that has ended since the request was first looked up.
func (s *ICAPServer) awaited(r httpcache.Request) bool {
	return s.Early.Await(r) || !s.Early.Expected(r.URL) && s.Has([]byte(r.URL))
}

func (s *ICAPServer) satisfy(req *icapRequest, r httpcache.Request, w *bufio.Writer) bool {
	// Squid takes our body to start at offset zero, and breaks off any other 206.
	if httpcache.Seeks(r.Header) {
		return false
	}
	return reason.None == s.Answer(r, func(resp httpcache.Response) {
		s.hits.Add(1)
		if req.link != "" {
			resp.Header["Link"] = append(slices.Clone(resp.Header["Link"]), req.link)
		}
		if req.rules != "" && resp.Header["Speculation-Rules"] == nil {
			resp.Header["Speculation-Rules"] = []string{req.rules}
		}
		req.respond(w, accesslog.HitHeader+": hit\r\n", resp)
	})
}

func (req *icapRequest) respond(w *bufio.Writer, fields string, resp httpcache.Response) {
	head := wire.AppendHead(nil, wire.StatusLine(resp.Status), resp.Header)
	req.reply(w, "200 OK", fields+encapsulated("res", len(head), len(resp.Body) > 0))
	_, _ = w.Write(head)
	if len(resp.Body) > 0 {
		_, _ = fmt.Fprintf(w, "%x\r\n", len(resp.Body))
		_, _ = w.Write(resp.Body)
		_, _ = w.WriteString("\r\n")
		req.unfinished = true
	}
}

// pass lets the request go on: by a 204 where that is allowed, else by sending it back.
// A field for the response goes into the request, for Squid's ACL, and into the reply, for its value.
func (req *icapRequest) pass(r *bufio.Reader, w *bufio.Writer) error {
	body, fields, next := io.Discard, "", req.next
	if head, whole := bytes.CutSuffix(req.httpHead, []byte("\r\n\r\n")); whole && req.added != "" {
		// Only the last reply's fields count, so no further node is asked.
		req.httpHead, req.may204, next = slices.Concat(head, []byte("\r\n"+req.added+"\r\n\r\n")), false, ""
	}
	for _, f := range req.forResponse() {
		fields += f.name + ": " + f.value + "\r\n"
	}
	if req.next != "" {
		fields += "X-Next-Services: " + next + "\r\n"
	}
	if req.may204 {
		defer req.reply(w, "204 No Content", fields+noMessage)
	} else {
		req.reply(w, "200 OK", fields+encapsulated("req", len(req.httpHead), req.hasBody))
		_, _ = w.Write(req.httpHead)
		body = w
	}
	if !req.hasBody {
		return nil
	}
	return copyChunks(body, r)
}

func encapsulated(kind string, headSize int, hasBody bool) string {
	body := "null"
	if hasBody {
		body = kind
	}
	return "Encapsulated: " + kind + "-hdr=0, " + body + "-body=" + strconv.Itoa(headSize) + "\r\n\r\n"
}
