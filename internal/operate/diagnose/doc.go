// Package diagnose has the one-off checks. Doctor checks a squid.conf, and the Squid and catalyst that are
// running. Explainer says which of a page's links would be prefetched, and why the rest would not. Visitor
// fetches single pages for commands, under the engine's address guard, limits and robots.txt rules.
package diagnose
