// Package storeid has the helper through which a Squid with content filters asks catalyst, and the lines that
// pass between the two.
//
// A hit over ICAP skips Squid's rewriter and its response filters. A store-ID helper is asked later, once a request has
// passed every request filter, and can only rename the request's cache key. So a hit takes four steps:
//
//  1. Squid asks about a user's request. catalyst finds a response, and draws a random key for it.
//  2. catalyst loads that response into Squid: it requests the real URL with the key, and Squid fetches it from
//     catalyst as from a parent. Squid first asks the helper whose request this is, and then under which ID to store it. The
//     response filters therefore see the user's name and address.
//  3. If the response came back unchanged, catalyst answers the first question with the same ID.
//  4. Squid serves the user from its memory.
//
// Anything else is answered with ERR, and the request goes on as it would without catalyst. The helper only relays.
// Package ports has catalyst's side.
package storeid
