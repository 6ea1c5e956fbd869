package httpcache

import (
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/catalyst/catalyst/internal/base/coding"
	"github.com/catalyst/catalyst/internal/base/reason"
)

// Reply returns the response to a request that passed Check, or why there is none.
func (o *Object) Reply(r Request, now time.Time) (Response, reason.Reason) {
	if !o.lacksOtherVaryFields(r.Header) {
		return Response{}, reason.Vary
	}
	if r.Offline && o.tooStale(now) {
		return Response{}, reason.Stale
	}
	if !o.allowsOrigin(r) {
		return Response{}, reason.CORS
	}
	out := Response{o.Status, maps.Clone(o.Header), o.Body}
	if o.NeedsDecoding(r) && !out.decode(r.Header) {
		return Response{}, reason.Encoding
	}
	out.Header["Age"] = []string{strconv.FormatInt(int64(max(At(now).Sub(o.AgeOrigin), 0)/time.Second), 10)}
	if o.Is(Once) {
		out.Header["Cache-Control"] = markPrivate(o.Header["Cache-Control"])
	}
	if out.Status == http.StatusOK {
		if unchanged(o.Header, r.Header) {
			return out.notModified(), reason.None
		}
		if r.Method == http.MethodGet && rangeApplies(out.Header, r.Header) {
			out.cut(first(r.Header, "Range"))
		}
	}
	out.Header["Content-Length"] = []string{strconv.Itoa(len(out.Body))}
	if r.Method == http.MethodHead {
		out.Body = nil
	}
	return out, reason.None
}

// tooStale reports whether o is past its stale-if-error limit (RFC 5861, 4). Check cannot tell, because
// Meta has no room for the limit.
func (o *Object) tooStale(now time.Time) bool {
	limit := parseDirectives(o.Header).staleIfError
	return limit.set && At(now).Sub(o.Expires) > limit.value
}

// NeedsDecoding reports whether r cannot take the body as it is stored.
func (o *Object) NeedsDecoding(r Request) bool { return !accepts(r.Header, contentCoding(o.Header)) }

func (o *Object) allowsOrigin(r Request) bool {
	origin, allowed := first(r.Header, "Origin"), first(o.Header, "Access-Control-Allow-Origin")
	switch {
	case origin == "" || origin == r.URL.Origin():
		return true
	case len(r.Header["Cookie"]) > 0: // A browser accepts no wildcard for a request with credentials.
		return allowed == origin && first(o.Header, "Access-Control-Allow-Credentials") == "true"
	default:
		return allowed == origin || allowed == "*"
	}
}

// accepts reports whether a request's Accept-Encoding allows a coding. Without that field, only an
// unencoded body is safe.
func accepts(request http.Header, encoding string) bool {
	accepted := encoding == ""
	for item := range items(request, "Accept-Encoding") {
		name, params, _ := strings.Cut(item, ";")
		_, weight, weighted := strings.Cut(params, "=")
		q, _ := strconv.ParseFloat(strings.TrimSpace(weight), 64)
		switch coding.Name(name) {
		case encoding:
			return !weighted || q > 0
		case "*":
			accepted = !weighted || q > 0
		}
	}
	return accepted
}

// decode removes the content coding from out. It reports false if that is forbidden or fails.
func (out *Response) decode(request http.Header) bool {
	if !accepts(request, "") || NoTransform(out.Header) || NoTransform(request) {
		return false
	}
	body, err := coding.Decode(out.Body, contentCoding(out.Header), MaxDecoded)
	if err != nil {
		return false
	}
	out.Body = body
	for _, name := range [...]string{"Content-Encoding", "Content-Md5", "Content-Digest", "Repr-Digest", "Digest"} {
		delete(out.Header, name)
	}
	if tag := first(out.Header, "Etag"); tag != "" { // A strong tag identifies the encoded bytes, so it is weakened.
		out.Header["Etag"] = []string{"W/" + strings.TrimPrefix(tag, "W/")}
	}
	return true
}

func weakMatch(a, b string) bool { return strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/") }

// unchanged evaluates If-None-Match or, in its absence, If-Modified-Since (4.3.2).
func unchanged(stored, request http.Header) bool {
	if tags := request["If-None-Match"]; len(tags) > 0 {
		own := first(stored, "Etag")
		for tag := range outsideQuotes(strings.Join(tags, ",")) {
			tag = strings.TrimSpace(tag)
			if tag == "*" || own != "" && weakMatch(tag, own) {
				return true
			}
		}
		return false
	}
	since, ok := dateOf(request, "If-Modified-Since")
	if !ok {
		return false
	}
	modified, ok := dateOf(stored, "Last-Modified")
	if !ok {
		modified, ok = dateOf(stored, "Date")
	}
	return ok && !modified.After(since)
}

func (out *Response) notModified() Response {
	for _, name := range [...]string{"Content-Type", "Content-Encoding", "Content-Language"} {
		delete(out.Header, name)
	}
	return Response{Status: http.StatusNotModified, Header: out.Header}
}

// Seeks reports whether the answer to a request may start past its body's first byte.
func Seeks(request http.Header) bool {
	ranges := strings.Join(request["Range"], ",")
	return ranges != "" && (!strings.HasPrefix(ranges, "bytes=0-") || strings.Contains(ranges, ","))
}

// rangeApplies evaluates If-Range, which takes only a strong validator.
func rangeApplies(stored, request http.Header) bool {
	condition := first(request, "If-Range")
	if condition == "" {
		return true
	}
	if strings.Contains(condition, `"`) {
		return condition[0] == '"' && condition == first(stored, "Etag")
	}
	modified, ok := dateOf(stored, "Last-Modified")
	date, _ := dateOf(stored, "Date")
	return ok && condition == first(stored, "Last-Modified") && date.After(modified)
}

// cut applies a single byte range. With several ranges or a malformed one, it keeps the whole body, as
// RFC 9110, 14.2 allows.
func (out *Response) cut(field string) {
	spec, isBytes := strings.CutPrefix(strings.ToLower(field), "bytes=")
	from, to, isRange := strings.Cut(strings.TrimSpace(spec), "-")
	if !isBytes || !isRange {
		return
	}
	size := uint64(len(out.Body))
	start, badStart := strconv.ParseUint(from, 10, 63)
	last, badLast := strconv.ParseUint(to, 10, 63)
	end := size
	switch {
	case from == "" && badLast == nil:
		start = size - min(last, size)
	case badStart == nil && badLast == nil && start <= last:
		end = min(last+1, size)
	case badStart != nil || to != "":
		return
	}
	if start >= end {
		*out = Response{Status: http.StatusRequestedRangeNotSatisfiable, Header: http.Header{
			"Date": out.Header["Date"], "Content-Range": {fmt.Sprintf("bytes */%d", size)},
		}}
		return
	}
	out.Status, out.Body = http.StatusPartialContent, out.Body[start:end]
	out.Header["Content-Range"] = []string{fmt.Sprintf("bytes %d-%d/%d", start, end-1, size)}
	delete(out.Header, "Content-Digest")
	delete(out.Header, "Content-Md5")
}
