package admin

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/catalyst/catalyst/internal/option/speculate"
)

// metricsHandler serves the metrics of the process, and those of a new report for each scrape.
func metricsHandler(report func() *Status) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), metricsCollector(report))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 2, DisableCompression: true})
}

type metricsCollector func() *Status

// Describe sends no descriptors, so the labels can be whatever a report has.
func (metricsCollector) Describe(chan<- *prometheus.Desc) {}

func (c metricsCollector) Collect(out chan<- prometheus.Metric) {
	for _, m := range Metrics(c()) {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(m.Name, "_total") {
			kind = prometheus.CounterValue
		}
		for label, value := range m.Values {
			var labels prometheus.Labels
			if m.Label != "" {
				labels = prometheus.Labels{m.Label: label}
			}
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc(m.Name, m.Help, nil, labels), kind, value)
		}
	}
}

// Metric is a Prometheus metric with its values by label. Its name must not change between releases.
type Metric struct {
	Name, Label, Help string
	Values            map[string]float64
}

func one[N int | int64 | uint64 | float64](name string, value N, help string) Metric {
	return by(name, "", map[string]N{"": value}, help)
}

func by[K ~string, N int | int64 | uint64 | float64](name, label string, values map[K]N, help string) Metric {
	f := Metric{"catalyst_" + name, label, help, map[string]float64{}}
	for key, value := range values {
		f.Values[string(key)] = float64(value)
	}
	return f
}

func oneIf(on bool) int {
	if on {
		return 1
	}
	return 0
}

// Metrics returns the metrics of a report.
func Metrics(r *Status) []Metric {
	g, p, browsers := r.SinceStart, r.Prefetch, cmp.Or(r.Speculation, &speculate.Stats{})
	covered, servable, traffic := map[string]float64{}, map[string]float64{}, map[string]float64{}
	for _, point := range r.Curve.Points {
		links := strconv.Itoa(point.Links)
		covered[links], servable[links], traffic[links] = point.Covered, point.Servable, point.TrafficRatio
	}
	return []Metric{
		one("requests_total", g.Requests, "Users' requests, without tunnels"),
		one("hits_total", g.Hits, "Those that Squid or catalyst answered"),
		one("hits_alone_total", g.HitsAlone, "Those that Squid alone would have answered"),
		one("origin_bytes_total", g.Bytes, "Bytes from origins, for users and catalyst"),
		one("origin_bytes_alone_total", g.BytesAlone, "Bytes that Squid alone would have fetched"),
		one("page_read_bytes_total", g.ReadBytes, "Bytes fetched to read opened pages"),
		one("waited_seconds_total", g.Waited, "Time that pages took, each with its slowest resource"),
		one("saved_seconds_total", g.Saved, "Time that catalyst's hits spared them"),
		one("clicks_total", g.Clicks, "Page views that came by a link"),
		one("clicks_served_total", g.ClicksServed, "Those that catalyst answered, and Squid alone would have missed"),
		by("clicks_lost_total", "reason", r.Lost, "Clicks that were not served, or whose resources were held up in the queue"),
		one("prefetches_total", g.Prefetches, "Fetches of links, resources and objects kept fresh"),
		one("prefetches_used_total", g.Used, "Those that a user then asked for"),
		one("browser_prefetches_total", browsers.Made, "Pages that browsers prefetched under --speculate"),
		one("browser_prefetches_used_total", browsers.Used, "Those that were then opened"),
		by("browser_links_not_offered_total", "reason", browsers.NotOffered, "Links that browsers were not allowed to prefetch"),
		by("browser_clicks_missed_total", "reason", browsers.ClicksMissed, "Clicks on listed sites whose page had not been prefetched"),
		by("skipped_total", "reason", p.Skipped, "Links and resources not fetched"),
		by("not_stored_total", "reason", p.NotStored, "Responses not stored"),
		by("pages_unread_total", "reason", p.Unread, "Opened pages whose links are not known"),
		by("misses_total", "reason", r.Answers.Misses, "Requests from Squid that were turned down"),
		by("icp_queries_total", "result", map[string]uint64{"hit": r.ICP.Hits, "miss": r.ICP.Misses,
			"dropped": r.ICP.Malformed + r.ICP.Strangers}, "ICP datagrams"),
		one("icp_timeouts_total", r.Traffic.ICPTimeouts, "Requests in which Squid gave up waiting for ICP"),
		one("icap_requests_total", r.ICAP.Requests, "ICAP requests"),
		one("helper_requests_total", r.Helper.Requests, "Requests that the helper asked about"),
		by("failed_loads_total", "reason", r.Helper.Failed, "Responses that did not come through Squid's filters unchanged"),
		one("feed_lines_total", r.Feed.Lines, "Lines of the feed"),
		one("feeds", r.Feed.Connected, "Feeds that are connected"),
		one("pending", r.Pending, "Jobs waiting or under way"),
		one("links", r.LinksTaken, "Links that a page view takes, within the budget"),
		one("reload_failed", oneIf(!r.ReloadFailed.IsZero()), "1 while the old settings are in force after a failed reload"),
		one("dry_run", oneIf(r.DryRun), "1 in a dry run"),
		one("store_objects", r.Store.Objects, "Stored objects"),
		one("store_bytes", r.Store.Bytes, "Their size"),
		one("store_trouble", oneIf(r.Store.Trouble != ""), "1 while the disk stops prefetching"),
		one("uplink_down", oneIf(r.SlowLinks.UplinkDown), "1 while stale copies are served for want of an uplink"),
		by("curve_covered_ratio", "links", covered, "Share of clicks that so many links would cover"),
		by("curve_servable_ratio", "links", servable, "Share that could also be served"),
		by("curve_traffic_ratio", "links", traffic, "Estimated traffic against Squid alone"),
	}
}
