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

// serve answers with an HTTP response if it can (RFC 3507, 4.8.2). If not, it may leave a hint or a field in req.
func (s *ICAPServer) serve(req *icapRequest, w *bufio.Writer) bool {
	var hint Hinter
	if s.Hinter != nil {
		hint = s.Hinter()
	}
	method, target, _ := bytes.Cut(req.httpHead, []byte(" "))
	target, _, _ = bytes.Cut(target, []byte(" "))
	u, ok := weburl.Key(string(target))
	unsafe := httpcache.UnsafeMethod(string(method))
	if !ok || req.hasBody && !unsafe {
		return false
	}
	has := func(name, start string) bool { return bytes.Contains(req.httpHead, []byte("\n"+name+": "+start)) }
	o, ranged := s.look(u, has), has("Range", "")
	listed := s.Speculator != nil && s.Speculator.Concerns(u, has("Sec-Speculation-Tags", ""))
	if !cmp.Or(o.matters(), ranged, hint != nil, listed, unsafe) {
		return false
	}
	inner, err := wire.ReadRequest(bufio.NewReaderSize(bytes.NewReader(req.httpHead), len(req.httpHead)+1))
	if err != nil {
		return false
	}
	r := httpcache.Request{Method: inner.Method, URL: u, Header: inner.Header, Client: req.client}
	if unsafe {
		s.Passed(r)
		return false
	}
	if listed {
		if resp, ok := s.Speculator.Answer(r); ok {
			req.respond(w, "", resp)
			return true
		}
		req.rules, req.cookieMark = s.Speculator.Rules(r), s.Speculator.CookieMark(r)
	}
	if hint != nil {
		req.link = hint.Link(r)
	}
	hit := s.decide(r, o, func(resp httpcache.Response) bool {
		s.satisfy(req, resp, w)
		return true
	})
	return hit || s.letPass(req, r, hint, ranged, w)
}

// letPass prepares a miss for its way to the origin, or answers it if it must not go there.
func (s *ICAPServer) letPass(req *icapRequest, r httpcache.Request, hint Hinter, ranged bool, w *bufio.Writer) (answered bool) {
	if hint != nil && req.rules == "" && hint.FollowsHint(r) {
		// The prefetch has the user's cookies, so a hint of ours must not send it to the origin.
		req.respond(w, "", httpcache.Response{Status: http.StatusServiceUnavailable,
			Header: http.Header{"Cache-Control": {"no-store"}, "Content-Length": {"0"}}})
		return true
	}
	req.added = req.marks()
	if req.added == "" && ranged {
		req.added = s.Condition(r)
	}
	return false
}

// marks returns the fields to add to the request, by which Squid's ACLs know what to do with the response.
func (req *icapRequest) marks() string {
	var fields, words []string
	if req.link != "" {
		fields = append(fields, accesslog.HintHeader+": 1")
	}
	if req.rules != "" {
		words = append(words, "1")
	}
	if req.cookieMark != "" { // The word shares a field with the rules, since the lines of every release keep that field from sites.
		words = append(words, req.cookieMark)
	}
	if len(words) > 0 {
		fields = append(fields, accesslog.RulesHeader+": "+strings.Join(words, " "))
	}
	return strings.Join(fields, "\r\n")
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

func (s *ICAPServer) satisfy(req *icapRequest, resp httpcache.Response, w *bufio.Writer) {
	s.hits.Add(1)
	if req.link != "" {
		resp.Header["Link"] = append(slices.Clone(resp.Header["Link"]), req.link)
	}
	if req.rules != "" && resp.Header["Speculation-Rules"] == nil {
		resp.Header["Speculation-Rules"] = []string{req.rules}
	}
	req.respond(w, accesslog.HitHeader+": hit\r\n", resp)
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
