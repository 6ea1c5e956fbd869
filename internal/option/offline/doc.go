// Package offline has three options for an unreliable or crowded uplink, after Loon and
// Bharghavan, "Alleviating the Latency and Bandwidth Problems in WWW Browsing".
//
//   - Hoard keeps chosen pages in the store, even when they are stale.
//   - Outage notices when the uplink is down. Prefetching then stops, and stale copies are served.
//   - Load stops prefetching while users fill the uplink.
package offline
