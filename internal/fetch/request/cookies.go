package request

import (
	"bytes"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/coding"
	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
)

// withoutHarmlessCookies returns a response's fields without Set-Cookie, if it sets
// only harmless cookies and works without them. Otherwise it returns them as they are.
func withoutHarmlessCookies(resp httpcache.Response, harmless *cookies.List) http.Header {
	if len(resp.Header["Set-Cookie"]) == 0 {
		return resp.Header
	}
	// A redirect or a bot check may ask again until the browser has its cookie, and so would loop.
	others, bot := harmless.Set(resp.Header)
	if len(others) > 0 || httpcache.IsRedirect(resp.Status) || bot && mayReloadItself(resp) {
		return resp.Header
	}
	header := maps.Clone(resp.Header)
	delete(header, "Set-Cookie")
	return header
}

// mayReloadItself reports whether a response could be a bot check that isChallenge misses: a page with few
// links, and the means to load itself again.
func mayReloadItself(resp httpcache.Response) bool {
	if len(resp.Header["Refresh"]) > 0 {
		return true
	}
	if contentType := resp.Header.Get("Content-Type"); contentType != "" && !httpcache.IsHTML(contentType) {
		return false
	}
	text, readable := lowerText(resp)
	return !readable || bytes.Count(text, []byte("<a ")) < challengeLinks && containsAny(text, "<script", "refresh", "onload", "<iframe")
}

// Shareable reports whether one fetch of a serve-once response may go to several clients: its header does not
// forbid that, and it has no form that could hold a token.
func Shareable(x httpcache.Exchange) bool {
	if _, why := httpcache.Assess(x, httpcache.OnceUnmarked); why != reason.None {
		return false
	}
	kind, _, _ := strings.Cut(strings.ToLower(x.Header.Get("Content-Type")), "/")
	return kind == "image" || kind == "font" || !MayHoldToken(x.Response)
}

// MayHoldToken reports whether a body has a POST form or a hidden input. It searches
// the text and not a tree, so that templates and scripts count too.
func MayHoldToken(resp httpcache.Response) bool {
	text, readable := lowerText(resp)
	return !readable || hasAttribute(text, "method", "post") || hasAttribute(text, "type", "hidden") || containsAny(text, "csrf", "xsrf")
}

// lowerText returns the decoded body in lower case. A body that cannot be searched for ASCII, such as UTF-16,
// is not readable. Nor is a long one, since a small body can unpack to a great size.
func lowerText(resp httpcache.Response) (text []byte, readable bool) {
	const maxSize = 2 << 20
	text, err := coding.Decode(resp.Body, strings.Join(resp.Header["Content-Encoding"], ","), maxSize)
	return bytes.ToLower(text), err == nil && bytes.IndexByte(text, 0) < 0
}

func containsAny(text []byte, words ...string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return bytes.Contains(text, []byte(word)) })
}

// hasAttribute finds name=value, however it is spaced and quoted.
func hasAttribute(text []byte, name, value string) bool {
	const space = " \t\r\n\f"
	for found := true; found; {
		_, text, found = bytes.Cut(text, []byte(name))
		rest, assigned := bytes.CutPrefix(bytes.TrimLeft(text, space), []byte("="))
		if assigned && bytes.HasPrefix(bytes.TrimLeft(rest, space+`"'\`), []byte(value)) {
			return true
		}
	}
	return false
}
