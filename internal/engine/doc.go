// Package engine turns page views into fetches.
//
// A page view starts a Batch. Its first Job reads the opened page, further jobs fetch the best
// links, and each of those starts jobs for its resources. A job gets one URL from the nearest
// source that has it: the store, Squid's cache, or the origin. Its Purpose says why the URL is
// wanted, and acts on the result. Optional features plug in through Hooks.
//
// The engine does no I/O and starts no goroutine. It sees the clock and the network through
// World, so the daemon and a replay make the same decisions. It is not safe for concurrent use.
package engine
