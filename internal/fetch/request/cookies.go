package request

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/catalyst/catalyst/internal/base/coding"
	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
)

// maxSearched is the size of the largest text that is searched for forms and scripts.
const maxSearched = 2 << 20

// dropsCookies reports whether a response sets cookies, all of them harmless, and works without them.
func dropsCookies(resp httpcache.Response, harmless *cookies.List) bool {
	if len(resp.Header["Set-Cookie"]) == 0 {
		return false
	}
	// A redirect or a bot check may ask again until the browser has its cookie, and so would loop.
	others, bot := harmless.Set(resp.Header)
	return len(others) == 0 && !httpcache.IsRedirect(resp.Status) && (!bot || !mayReloadItself(resp))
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
	body, err := coding.Decode(resp.Body, strings.Join(resp.Header["Content-Encoding"], ","), maxSearched)
	return lowerASCII(body), err == nil && bytes.IndexByte(body, 0) < 0
}

// lowerASCII changes eight bytes at a time. It is many times as quick as bytes.ToLower, whose other letters do not matter here.
func lowerASCII(text []byte) []byte {
	const ones = 0x0101010101010101
	out := append(make([]byte, 0, len(text)+8), text...)
	for i := 0; i < len(text); i += 8 {
		// Each sum carries into the top bit of a byte if that is at least A, or beyond Z.
		word := binary.LittleEndian.Uint64(out[i : i+8])
		low := word & (0x7f * ones)
		capitals := (low + (0x80-'A')*ones) &^ (low + (0x80-'Z'-1)*ones) &^ word & (0x80 * ones)
		binary.LittleEndian.PutUint64(out[i:i+8], word|capitals>>2)
	}
	return out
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
