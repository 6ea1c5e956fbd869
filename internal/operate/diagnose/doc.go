// Package diagnose has the one-off checks. Doctor checks a squid.conf and the running pair. Explainer
// says what one page would have prefetched, and why not the rest. Visitor fetches single pages for
// commands, under the same guard, limits and permissions as the engine.
package diagnose
