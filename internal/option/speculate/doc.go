// Package speculate has browsers prefetch pages with their own cookies, on the sites that the admin lists.
//
// It takes four steps:
//
//  1. Squid asks about a request for a listed page. Its response gets a Speculation-Rules field, which names a ticket
//     (service.go).
//  2. The engine sees the page view and chooses what may be prefetched (option.go, choose.go). It reads the page
//     anonymously only if the choice needs that.
//  3. The browser asks for the ticket, and gets the choice as rules (rules.go). It fetches a few links at once, and
//     any other when the pointer rests on it.
//  4. Squid asks about each of those prefetches, and it is refused unless the choice and the link rules allow its URL
//     (service.go). Rules may hold a pattern, and a browser follows redirects, so the rules alone are no guard.
//
// A page that was prefetched has a ticket too, which the browser asks for only once the user has clicked. That is how a
// click with no request is seen.
//
// The service and the engine share visits.go, which is about each client, and origins.go, which is about each site.
// Only the engine uses evidence.go, which has users' clicks, and report.go, which tells the admin what is missed.
package speculate
