package httpcache

import (
	"iter"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// seconds is a directive's argument. The zero value means that it is absent.
type seconds struct {
	set   bool
	value time.Duration
}

// narrow keeps the smallest value of a repeated directive. A malformed value counts as zero.
func (s *seconds) narrow(text string) {
	value := deltaSeconds(text)
	if !s.set || value < s.value {
		*s = seconds{true, value}
	}
}

func deltaSeconds(text string) time.Duration {
	// ParseUint returns zero for malformed text, and the largest value on overflow.
	n, _ := strconv.ParseUint(text, 10, 31)
	return time.Duration(n) * time.Second
}

// directives is a parsed Cache-Control field. A malformed field is read in the way that stores less.
type directives struct {
	noStore, noCache, private, noTransform, mustRevalidate, onlyIfCached bool
	maxAge, sharedMaxAge, minFresh, staleIfError                         seconds
}

func parseDirectives(h http.Header) (d directives) {
	lines := h["Cache-Control"]
	if len(lines) == 0 {
		lines = h["Pragma"]
	}
	for _, line := range lines {
		for item := range outsideQuotes(line) {
			if digits, ok := strings.CutPrefix(strings.TrimPrefix(item, " "), "max-age="); ok && isDigits(digits) { // Most are like this.
				d.maxAge.narrow(digits)
				continue
			}
			name, value, _ := strings.Cut(item, "=")
			d.add(strings.ToLower(strings.TrimSpace(name)), strings.Trim(value, "\" \t"))
		}
	}
	return d
}

func isDigits(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r < '0' || r > '9' })
}

func (d *directives) add(name, value string) {
	switch name {
	case "max-age":
		d.maxAge.narrow(value)
	case "s-maxage":
		d.sharedMaxAge.narrow(value)
	case "min-fresh":
		d.minFresh.narrow(value)
	case "stale-if-error":
		d.staleIfError.narrow(value)
	case "only-if-cached":
		d.onlyIfCached = true
	case "must-revalidate", "proxy-revalidate":
		d.mustRevalidate = true
	}
	// A prohibition counts even where a missing comma has run it into a neighbour.
	has := func(word string) bool { return strings.Contains(name, word) || strings.Contains(value, " "+word) }
	d.noStore = d.noStore || has("no-store")
	d.noCache = d.noCache || has("no-cache")
	d.private = d.private || has("private")
	d.noTransform = d.noTransform || has("no-transform")
}

// outsideQuotes splits line at the commas and semicolons that are outside quotes. An unclosed quote is ignored.
func outsideQuotes(line string) iter.Seq[string] {
	return func(yield func(string) bool) {
		start := 0
		for i := 0; i < len(line); i++ {
			switch line[i] {
			case '"':
				i += 1 + strings.IndexByte(line[i+1:], '"')
			case ',', ';':
				if !yield(line[start:i]) {
					return
				}
				start = i + 1
			}
		}
		yield(line[start:])
	}
}

// items yields the members of a comma-separated field, trimmed.
func items(h http.Header, name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range h[name] {
			for item := range strings.SplitSeq(line, ",") {
				item = strings.TrimSpace(item)
				if item != "" && !yield(item) {
					return
				}
			}
		}
	}
}

func first(h http.Header, name string) string {
	if values := h[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

func dateOf(h http.Header, name string) (time.Time, bool) {
	text := first(h, name)
	if text == "" {
		return time.Time{}, false
	}
	t, err := http.ParseTime(text)
	return t, err == nil
}

// mayGoStale reports whether the response may be served stale (4.2.4). An s-maxage implies proxy-revalidate (5.2.2.10).
func (d *directives) mayGoStale() bool {
	return !d.noCache && !d.mustRevalidate && !d.sharedMaxAge.set && (!d.staleIfError.set || d.staleIfError.value > 0)
}

// NoTransform reports whether a request or a response forbids changing the content.
func NoTransform(h http.Header) bool { return parseDirectives(h).noTransform }

// SavesData reports whether a request asks for as few bytes as possible.
func SavesData(request http.Header) bool {
	for token := range outsideQuotes(strings.Join(request["Save-Data"], ";")) {
		if strings.EqualFold(strings.TrimSpace(token), "on") {
			return true
		}
	}
	return false
}
