package httpcache

import (
	"crypto/sha256"
	"encoding/binary"
	"net/http"
	"slices"
	"strings"
)

// fieldSet has a bit for each of selecting. It is stored, so the order is fixed.
type fieldSet uint8

const byCookie fieldSet = 1

// selecting returns the fields that a variant is told by. A prefetch sends no
// others that a user's request could match.
func selecting() [6]string {
	return [...]string{"Cookie", "User-Agent", "Accept", "Accept-Language", "Origin", "Referer"}
}

// varies returns the selecting fields that a response varies by, and false if
// no user's request could match it.
func varies(response http.Header) (set fieldSet, ok bool) {
	names := selecting()
	for item := range items(response, "Vary") {
		name := http.CanonicalHeaderKey(item)
		if name == "*" || name == "Sec-Purpose" || name == "Via" {
			return 0, false
		}
		if i := slices.Index(names[:], name); i >= 0 {
			set |= 1 << i
		}
	}
	return set, true
}

// variant digests a request's values for the fields in set.
func (set fieldSet) variant(request http.Header) uint64 {
	if set == 0 {
		return 0
	}
	var text []byte
	for i, name := range selecting() {
		if set&(1<<i) != 0 {
			for _, line := range request[name] {
				text = append(append(text, strings.ReplaceAll(line, ", ", ",")...), ',')
			}
			text = append(text, '\n')
		}
	}
	sum := sha256.Sum256(text)
	return binary.BigEndian.Uint64(sum[:])
}

// lacksOthers reports whether a request, like the prefetch, has none of the
// other fields that the response varies by. Accept-Encoding is negotiated apart.
func lacksOthers(response, request http.Header) bool {
	names := selecting()
	for item := range items(response, "Vary") {
		name := http.CanonicalHeaderKey(item)
		if name != "Accept-Encoding" && !slices.Contains(names[:], name) && len(request[name]) > 0 {
			return false
		}
	}
	return true
}
