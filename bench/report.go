// Package bench holds the results of replays and live runs, and presents them.
// Its types decode the JSON that `catalyst bench` prints.
package bench

import "time"

// Report is the result of a replay. Rates are fractions, and ratios are against Squid alone.
type Report struct {
	Input   Input `json:"input"`
	Model   Model `json:"model"`
	Runs    []Run `json:"runs"`
	Alone   Run   `json:"squid_alone"`
	Perfect Limit `json:"perfect"`
	// Sites has the figures of the highlighted run for each registrable domain, that with most clicks first.
	Sites []Site `json:"sites"`
}

// Site is what one run brings on a registrable domain.
type Site struct {
	Site         string  `json:"site"`
	Clicks       int64   `json:"clicks"`
	ClicksServed int64   `json:"clicks_served"`
	SavedSeconds float64 `json:"saved_seconds"`
	ExtraBytes   int64   `json:"extra_bytes"` // ExtraBytes is the traffic beyond that of Squid alone.
	Limit        string  `json:"limit"`       // Limit is the reason that cost the site most clicks, or "".
}

// Input describes the logs.
type Input struct {
	Formats  []string `json:"formats"`
	Lines    int64    `json:"lines"`
	BadLines int64    `json:"bad_lines"`
	FirstBad string   `json:"first_bad_line"`
	Ignored  int64    `json:"ignored_lines"` // Ignored counts the lines that were denied, catalyst's own, or not a request for a URL.

	From time.Time `json:"from"`
	To   time.Time `json:"to"`

	// These ignored lines look like catalyst's own, in a log that does not say so.
	OwnRequests  int64    `json:"own_requests"`
	OwnAddresses []string `json:"own_addresses,omitempty"`

	LoggedHitRate float64 `json:"logged_hit_rate"` // LoggedHitRate counts the requests that were hits in Squid, by the log itself.

	Bytes           int64 `json:"bytes"` // Bytes covers the requests that were replayed.
	Tunnels         int64 `json:"tunnels"`
	TunnelBytes     int64 `json:"tunnel_bytes"`
	StrippedQueries int64 `json:"stripped_queries"`

	TunnelledSites []SiteBytes `json:"tunnelled_sites"` // TunnelledSites are those with the most bytes.

	Arrivals       int64   `json:"arrivals"` // Arrivals counts the page views that came from another site, and are not counted as clicks.
	PageViews      int64   `json:"page_views"`
	PagesKnown     float64 `json:"pages_known"`     // PagesKnown is the share of page views whose HTML was available.
	InferredClicks bool    `json:"inferred_clicks"` // The logs have no Referer.
	UpperBound     bool    `json:"upper_bound"`     // The logs lack the headers that the cache rules need.
}

// SiteBytes is the traffic of a registrable domain.
type SiteBytes struct {
	Site  string `json:"site"`
	Bytes int64  `json:"bytes"`
}

// Model is what the replay assumed.
type Model struct {
	PageLifetime     float64 `json:"page_lifetime_seconds"`
	ResourceLifetime float64 `json:"resource_lifetime_seconds"`
	Delay            float64 `json:"delay_seconds"`
	Bandwidth        int64   `json:"bandwidth_bytes_per_second"`
	SquidSize        int64   `json:"squid_size"`
	SquidLargest     int64   `json:"squid_largest_object"`
	StoreSize        int64   `json:"store_size"`
}

// Run is the result of one setting.
type Run struct {
	Policy   string `json:"policy"`
	Links    int    `json:"links"`
	Images   int    `json:"images"`
	Requests int64  `json:"requests"`

	MaxTraffic float64 `json:"max_traffic"` // The run was held to this budget, unless it is zero.

	HitRate    float64 `json:"hit_rate"` // HitRate is the sum of Cached and Prefetched.
	Cached     float64 `json:"cached"`
	Prefetched float64 `json:"prefetched"`
	// Partial hits came before their prefetch had ended. Squid is told MISS, so they gain nothing.
	Partial float64 `json:"partial"`
	// StaleInSquid is the share of requests that were prefetched in vain, since Squid asks no sibling while it
	// holds a stale copy.
	StaleInSquid float64 `json:"stale_in_squid"`

	Clicks        int64 `json:"clicks"`
	ClicksCovered int64 `json:"clicks_covered"`
	ClicksServed  int64 `json:"clicks_served"` // ClicksServed is how many more clicks were hits than with Squid alone.
	// ClicksServable counts the covered clicks that the cache rules allow. It is nil if Input.UpperBound is
	// set.
	ClicksServable *int64 `json:"clicks_servable"`

	// LinkedPagesKnown is the share of prefetched pages whose HTML was available, so that their images were
	// known. Those of the others are estimated from pages of the same host.
	LinkedPagesKnown float64 `json:"linked_pages_known"`

	Precision    float64 `json:"precision"` // Precision is the share of fetches that were used.
	WastedBytes  int64   `json:"wasted_bytes"`
	TrafficRatio float64 `json:"traffic_ratio"`
	LatencyRatio float64 `json:"latency_ratio"` // LatencyRatio sums the times of all requests.
	// SavedPerClick is in seconds. It counts each clicked page, and what its slowest resource adds to the browser's own work.
	SavedPerClick float64 `json:"saved_seconds_per_click"`

	// HB and H2B are the H/B and H^k/B of Jiang, Wu and Shu: the gain in hit rate, and its square, over the
	// growth in traffic. They are nil if Squid alone had no hit.
	HB  *float64 `json:"h_b"`
	H2B *float64 `json:"h2_b"`

	LastMile *LastMile `json:"last_mile,omitempty"`
}

// LastMile is what hints add to a setting, over each client's own slow link.
type LastMile struct {
	// RequestSavings is the share of requests whose page had been pushed, or was being pushed.
	RequestSavings   float64 `json:"request_savings"`
	LatencyReduction float64 `json:"latency_reduction"`
	// WastedBandwidth is the bytes that were pushed and not used, over the bytes asked for.
	WastedBandwidth float64 `json:"wasted_bandwidth"`

	// These assume a perfect predictor, which pushes each clicked page with its resources if a cache has them.
	PerfectRequestSavings   float64 `json:"perfect_request_savings"`
	PerfectLatencyReduction float64 `json:"perfect_latency_reduction"`
}

// Limit is what a perfect predictor would get, with no extra traffic.
type Limit struct {
	HitRate      float64 `json:"hit_rate"`
	LatencyRatio float64 `json:"latency_ratio"`
}
