// Package speculate has browsers prefetch pages with their own cookies, on the sites that the admin lists.
//
// It takes three steps. The ICAP service gives each listed page a Speculation-Rules field, which names a ticket
// (service.go). The engine reads the page anonymously and chooses its links (option.go, choose.go). The browser then
// asks for the ticket, and gets those links as rules (rules.go). A page that was prefetched has a ticket too, which
// the browser asks for only once the user has clicked: that is how a click with no request is seen.
//
// visits.go holds what the service and the engine share. evidence.go holds what the feed has shown of each URL.
package speculate
