// Package pagelinks decides which of a response's links and resources may be fetched.
//
// Extractor runs the parser over a response and returns a List, in which each link has a Role. Rules gives the reason,
// if any, not to fetch a URL or a link. rules.go has the order of the checks, actions.txt the words that name an action,
// routes.txt the URLs of known applications, queries.go the queries that name a page, and tokens.go the tests for
// one-time URLs. Picker hands out a limited number of targets of each kind.
package pagelinks
