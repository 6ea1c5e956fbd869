// Package lookup decides whether a request is a hit, and builds the response. The sibling port, the
// ICAP service and the replay all ask the same Cache.
//
// Package httpcache has the rules of RFC 9111. This package adds those that need memory of clients:
//
//   - CookieRule works out what a request's cookies allow it to be given.
//   - Copies records which client may have which copy of a response that is served once.
//   - Refusals make ICP say MISS where a false HIT would keep Squid from caching.
//
// docs/cookies.md gives the whole rule.
package lookup
