// Package ports has the two servers from which Squid takes a hit. Neither ever forwards a request.
//
// The sibling port speaks HTTP, after a HIT over ICP. What it cannot answer at once is a 504, which
// Squid retries at the origin. The ICAP server is a REQMOD service (RFC 3507), which is how a bumping
// Squid gets hits for HTTPS. What it cannot answer, it lets pass.
package ports
