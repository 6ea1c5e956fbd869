// Package ports has the servers from which Squid takes a hit. None ever forwards a request.
//
// The sibling port speaks HTTP, after a HIT over ICP. What it cannot answer at once is a 504, which
// Squid retries at the origin. The ICAP server is a REQMOD service (RFC 3507), which is how a bumping
// Squid gets hits for HTTPS. What it cannot answer, it lets pass. A Squid with content filters asks
// through the helper of package storeid instead, and both ways share one Decider.
package ports
