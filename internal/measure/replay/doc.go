// Package replay plays access logs against the real engine and cache on a virtual clock. The same input
// always gives the same report.
//
// Only what surrounds catalyst is modelled: Squid's cache (request.go), the origins (web.go), the network
// (world.go) and each client's own link (clientlink.go).
package replay
