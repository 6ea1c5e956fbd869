package parser

import (
	"strings"

	"golang.org/x/net/html"
)

// ReferrerMarks returns NoReferrer, SameOriginReferrer or neither, for the value of a Referrer-Policy field.
func ReferrerMarks(policy string) (marks Mark) {
	for name := range strings.SplitSeq(strings.ToLower(policy), ",") { // The last known policy wins.
		switch strings.TrimSpace(name) {
		case "no-referrer", "never":
			marks = NoReferrer
		case "same-origin":
			marks = SameOriginReferrer
		case "no-referrer-when-downgrade", "origin", "strict-origin", "origin-when-cross-origin", "strict-origin-when-cross-origin", "unsafe-url":
			marks = 0
		}
	}
	return marks
}

// referrerMarks returns the referrer policy that an element sets for its own request.
func referrerMarks(n *html.Node) Mark {
	if hasWord(attr(n, "rel"), "noreferrer") {
		return NoReferrer
	}
	if policy, ok := lookup(n, "referrerpolicy"); ok {
		return ReferrerMarks(policy)
	}
	return 0
}
