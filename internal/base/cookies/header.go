package cookies

import (
	"net/http"
	"slices"
	"strings"
)

// Kind says which cookies a request has.
type Kind uint8

// These are the kinds of cookies that a request can have.
const (
	None     Kind = iota
	Harmless      // Every cookie is on the harmless list.
	Other         // At least one cookie is not known to be on the list.
)

// Sent returns the kind of a request's cookies, and the name=value pairs of
// those that are not harmless, sorted.
func (l *List) Sent(request http.Header) (Kind, []string) {
	if len(request["Cookie"]) == 0 {
		return None, nil
	}
	var others []string
	for _, line := range request["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			pair = strings.Trim(pair, " \t")
			if pair != "" && !l.harmlessPair(pair) {
				others = append(others, pair)
			}
		}
	}
	if len(others) == 0 {
		return Harmless, nil
	}
	slices.Sort(others)
	return Other, others
}

// harmlessPair reports whether a name=value pair is harmless. It also checks what follows each comma, since a proxy in
// front of Squid may have joined two Cookie fields with one, and some servers split them there again.
func (l *List) harmlessPair(pair string) bool {
	for i, part := range strings.Split(pair, ", ") {
		name, _, named := strings.Cut(part, "=")
		if named && !l.Harmless(name) || !named && i == 0 {
			return false
		}
	}
	return true
}

// Set returns the names of the cookies that a response sets and that are not
// harmless. It also reports whether the response sets one for bot management.
func (l *List) Set(response http.Header) (others []string, bot bool) {
	for _, line := range response["Set-Cookie"] {
		pair, _, _ := strings.Cut(line, ";")
		name, _, named := strings.Cut(pair, "=")
		name = strings.Trim(name, " \t")
		switch {
		case !named: // The text is a cookie's value, which must not be shown.
			others = append(others, "")
		case !l.Harmless(name):
			others = append(others, name)
		default:
			bot = bot || l.bots.has(name)
		}
	}
	return others, bot
}
