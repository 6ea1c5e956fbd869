package httpcache

import "time"

// This file is the one statement of what a stock Squid keeps. The engine, the figures and the replay all go by it.

const (
	// StockLargest is the size of the largest object that Squid keeps without a cache_dir.
	StockLargest = 512 << 10

	// These are from Squid's stock rule, `refresh_pattern . 0 20% 4320`.
	squidHeuristicPercent = 20
	squidMaxHeuristic     = 4320 * time.Minute
)

// AssessAsSquid returns what Squid knows of its copy of a response, and whether it keeps one, whatever its size.
//
// Squid differs from catalyst in three ways. It keeps a response that sets a cookie. It keeps one that is stale on arrival,
// and then asks the origin and no sibling. And without a stated lifetime it allows a fifth of the time since the last
// change, up to three days, unless the URL has a query or /cgi-bin/.
func AssessAsSquid(x Exchange) (m Meta, kept bool) {
	d := parseDirectives(x.Header)
	fields, matchable := varies(x.Header)
	lifetime, explicit := d.lifetime(x.Header, x.Received)
	if !storableStatus(x.Status, explicit) || d.noStore || d.private || !matchable {
		return Meta{}, false
	}
	m = newMeta(x, fields)
	switch modified, known := dateOf(x.Header, "Last-Modified"); {
	case d.noCache:
		m.Flags, lifetime = m.Flags|Explicit, 0
	case explicit:
		m.Flags |= Explicit
	case known && !Dynamic(x.URL):
		unchanged := max(originDate(x.Header, x.Received).Sub(modified), 0)
		lifetime = min(unchanged/100*squidHeuristicPercent, squidMaxHeuristic)
	}
	m.Expires = m.AgeOrigin.Add(lifetime)
	return m, true
}
