package httpcache

import (
	"net/http"
	"strings"
	"time"
)

const maxHeuristic = 24 * time.Hour

// Lifetime returns the freshness lifetime that a response states for a shared
// cache (RFC 9111, 4.2.1), and whether it states one.
func Lifetime(h http.Header, received time.Time) (time.Duration, bool) {
	return parseDirectives(h).lifetime(h, received)
}

func (d directives) lifetime(h http.Header, received time.Time) (time.Duration, bool) {
	switch {
	case d.sharedMaxAge.set:
		return d.sharedMaxAge.value, true
	case d.maxAge.set:
		return d.maxAge.value, true
	case len(h["Expires"]) == 0:
		return 0, false
	}
	expires, ok := exactDate(first(h, "Expires"))
	if !ok || len(h["Expires"]) > 1 {
		return 0, true
	}
	const longest = time.Second << 31
	return min(max(expires.Sub(originDate(h, received)), 0), longest), true
}

// exactDate accepts only the three date forms of RFC 9110, 5.6.7, since any other Expires means stale. Go's parser
// alone would also accept doubled spaces, a one-digit hour and other zones.
func exactDate(text string) (time.Time, bool) {
	afterWeekday := func(date string) string { return date[strings.IndexByte(date, ' ')+1:] }
	for _, layout := range [...]string{http.TimeFormat, "Monday, 02-Jan-06 15:04:05 GMT", time.ANSIC} {
		t, err := time.Parse(layout, text)
		if err == nil && strings.EqualFold(afterWeekday(t.Format(layout)), afterWeekday(text)) {
			return t, true
		}
	}
	return time.Time{}, false
}

func originDate(h http.Header, received time.Time) time.Time {
	if date, ok := dateOf(h, "Date"); ok {
		return date
	}
	return received
}

// heuristic returns a tenth of the time since the last change, up to maxHeuristic (4.2.2).
func heuristic(h http.Header, received time.Time) time.Duration {
	modified, ok := dateOf(h, "Last-Modified")
	if !ok {
		return 0
	}
	return min(originDate(h, received).Sub(modified)/10, maxHeuristic)
}

// initialAge is the corrected_initial_age of 4.2.3.
func initialAge(h http.Header, sent, received time.Time) time.Duration {
	var stated time.Duration
	for item := range items(h, "Age") {
		stated = deltaSeconds(item) // Only the first value counts (5.1).
		break
	}
	const oldest = time.Second << 31
	return min(max(received.Sub(originDate(h, received)), stated+received.Sub(sent), 0), oldest)
}

// Personal reports whether a response says that it is for one user.
func Personal(h http.Header) bool {
	d := parseDirectives(h)
	return d.private || d.noStore
}

// FreshForAll reports whether a response that has just arrived says that a
// shared cache may give it to anyone, whatever their cookies.
func FreshForAll(h http.Header, now time.Time) bool {
	d := parseDirectives(h)
	lifetime, _ := d.lifetime(h, now)
	fields, ok := varies(h)
	return ok && fields&byCookie == 0 && !d.private && !d.noStore && !d.noCache && lifetime > initialAge(h, now, now)
}

// NoStore reports whether a response forbids every cache to keep it.
func NoStore(h http.Header) bool { return parseDirectives(h).noStore }
