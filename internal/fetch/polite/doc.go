// Package polite keeps catalyst from fetching what a site does not want fetched.
//
// RobotsCache asks each origin for robots.txt (RFC 9309) and traffic advice. BackoffTable pauses a host that
// fails or objects, and starts a cool-down for a URL whose prefetches are wasted. Neither does I/O of its
// own.
package polite
