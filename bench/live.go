package bench

import (
	"fmt"
	"strconv"

	"github.com/catalyst/catalyst/internal/base/figure"
)

// LiveReport is the result of `catalyst bench live`, a sweep with a real Squid.
type LiveReport struct {
	Runs []LiveRun `json:"runs"`
}

// LiveRun is the result of one set-up. Its ratios are against Squid alone, on the same site and scheme.
type LiveRun struct {
	Site   string `json:"site"`
	Scheme string `json:"scheme"`
	Setup  string `json:"setup"`
	Links  int    `json:"links"`
	Images int    `json:"images"`

	Requests     int     `json:"requests"`
	HitRate      float64 `json:"hit_rate"`
	WaitMS       float64 `json:"wait_ms"` // WaitMS is the mean time to load a page with its images.
	OriginBytes  int64   `json:"origin_bytes"`
	TrafficRatio float64 `json:"traffic_ratio"`
	LatencyRatio float64 `json:"latency_ratio"`

	SquidRequests    int     `json:"squid_requests"` // SquidRequests counts HTTP requests, including catalyst's.
	SquidConnections int     `json:"squid_connections"`
	SquidCPUMS       float64 `json:"squid_cpu_ms"`
}

// Text returns the report as a table.
func (r *LiveReport) Text() string {
	rows := [][]string{{"site", "scheme", "set-up", "links", "images", "hit rate", "wait", "traffic", "Squid: requests", "connections", "CPU"}}
	for _, run := range r.Runs {
		rows = append(rows, []string{
			run.Site, run.Scheme, run.Setup, strconv.Itoa(run.Links), strconv.Itoa(run.Images), figure.Percent(run.HitRate),
			fmt.Sprintf("%.0f ms", run.WaitMS), figure.Times(run.TrafficRatio),
			strconv.Itoa(run.SquidRequests), strconv.Itoa(run.SquidConnections), fmt.Sprintf("%.0f ms", run.SquidCPUMS),
		})
	}
	return aligned(rows)
}
