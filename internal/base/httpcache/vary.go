package httpcache

import (
	"crypto/sha256"
	"encoding/binary"
	"iter"
	"maps"
	"net/http"
	"slices"
	"strings"
)

// fieldSet has a bit for each group of selecting fields. It is stored, so the order is fixed.
type fieldSet uint8

const byCookie fieldSet = 1

// selecting returns the request fields that can select a variant, in the order of their bits. A prefetch sends no other
// field that a client's request could match. The Sec-Fetch fields share the last bit.
func selecting() [10]string {
	return [...]string{
		"Cookie", "User-Agent", "Accept", "Accept-Language", "Origin", "Referer", "Upgrade-Insecure-Requests",
		"Sec-Fetch-Dest", "Sec-Fetch-Mode", "Sec-Fetch-Site",
	}
}

func bit(selectingIndex int) fieldSet { return 1 << min(selectingIndex, 7) }

// bitOf returns the bit of a field, or zero if it is not a selecting one.
func bitOf(name string) fieldSet {
	names := selecting()
	if i := slices.Index(names[:], name); i >= 0 {
		return bit(i)
	}
	return 0
}

// VaryNames returns the names in a response's Vary field.
func VaryNames(response http.Header) iter.Seq[string] { return items(response, "Vary") }

// VariesByCookie reports whether a response may be different for a request with other cookies.
func VariesByCookie(response http.Header) bool {
	set, matchable := varies(response)
	return !matchable || set&byCookie != 0
}

// varies returns the selecting fields that a response varies by, and false if no client's request could match it.
func varies(response http.Header) (set fieldSet, ok bool) {
	for item := range items(response, "Vary") {
		name := http.CanonicalHeaderKey(item)
		if name == "*" || name == "Sec-Purpose" || name == "Via" {
			return 0, false
		}
		set |= bitOf(name)
	}
	return set, true
}

// clientCannotMatch reports whether a prefetched response varies by a field whose value is sure to
// differ in the client's own request.
func clientCannotMatch(x Exchange) bool {
	for item := range items(x.Header, "Vary") {
		differs := false
		switch http.CanonicalHeaderKey(item) {
		case "X-Forwarded-For": // Squid adds this field.
			differs = true
		case "Cache-Control": // Squid adds this field when it asks a sibling.
			differs = !x.URL.Secure()
		case "Referer": // Within an origin, a browser sends the whole URL.
			differs = first(x.Request, "Referer") == x.URL.Origin()+"/"
		case "Sec-Fetch-User":
			differs = x.Page && x.URL.Secure()
		case "Sec-Ch-Ua", "Sec-Ch-Ua-Mobile", "Sec-Ch-Ua-Platform":
			differs = x.URL.Secure() && strings.Contains(first(x.Request, "User-Agent"), "Chrome/")
		}
		if differs {
			return true
		}
	}
	return false
}

// variant hashes a request's values for the fields in set.
func (set fieldSet) variant(request http.Header) uint64 {
	if set == 0 {
		return 0
	}
	var text []byte
	for i, name := range selecting() {
		if set&bit(i) != 0 {
			for _, line := range request[name] {
				text = append(append(text, strings.ReplaceAll(line, ", ", ",")...), ',')
			}
			text = append(text, '\n')
		}
	}
	sum := sha256.Sum256(text)
	return binary.BigEndian.Uint64(sum[:])
}

// lacksOtherVaryFields reports whether a request, like the prefetch, lacks every field in o's Vary that is not a
// selecting field. Accept-Encoding is negotiated separately, and Host is part of the URL.
func (o *Object) lacksOtherVaryFields(request http.Header) bool {
	for item := range items(o.Header, "Vary") {
		name := http.CanonicalHeaderKey(item)
		if name != "Accept-Encoding" && name != "Host" && o.varies&bitOf(name) == 0 && len(request[name]) > 0 {
			return false
		}
	}
	return true
}

// SelectsApartFromCookies is like Selects, but ignores the request's cookies, which Allows has already checked.
func (m Meta) SelectsApartFromCookies(request http.Header) bool {
	if m.varies&byCookie != 0 && len(request["Cookie"]) > 0 {
		request = maps.Clone(request)
		delete(request, "Cookie")
	}
	return m.Selects(request)
}
