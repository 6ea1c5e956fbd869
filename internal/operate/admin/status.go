package admin

import (
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/catalyst/catalyst/icp"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/httpclient"
	"github.com/catalyst/catalyst/internal/keep/store"
	"github.com/catalyst/catalyst/internal/observe/accesslog"
	"github.com/catalyst/catalyst/internal/observe/feed"
	"github.com/catalyst/catalyst/internal/option/gain"
	"github.com/catalyst/catalyst/internal/option/hints"
	"github.com/catalyst/catalyst/internal/option/images"
	"github.com/catalyst/catalyst/internal/option/refresh"
	"github.com/catalyst/catalyst/internal/option/speculate"
	"github.com/catalyst/catalyst/internal/serve/lookup"
	"github.com/catalyst/catalyst/internal/serve/ports"
)

// Status is the daemon's report. The gain and the curve outlive a restart, and the rest counts from the start of the
// process. Its JSON names must not change between releases.
type Status struct {
	Version       string    `json:"version"`
	UptimeSeconds int64     `json:"uptime_seconds"`
	Links         int       `json:"links"`
	Images        int       `json:"images"`
	Policy        string    `json:"policy"`
	Warm          bool      `json:"warm"`
	ThroughSquid  bool      `json:"through_squid"`
	DryRun        bool      `json:"dry_run"`
	MaxTraffic    float64   `json:"max_traffic"`
	LinksTaken    float64   `json:"links_taken"` // The traffic budget allows this many links.
	Node          string    `json:"node"`
	Reload        string    `json:"reload"` // Reload says what the last reload could not do.
	ReloadFailed  time.Time `json:"reload_failed,omitzero"`
	Addresses     Addresses `json:"addresses"`
	Pending       int       `json:"pending"`   // Pending counts the jobs that are waiting or under way.
	RejectedPeers uint64    `json:"strangers"` // RejectedPeers counts the connections that came from outside --allow-peer.

	ServeOnce       string   `json:"serve_once"`
	HarmlessCookies []string `json:"harmless_cookies"` // The admin added these names.
	BuiltInCookies  bool     `json:"builtin_cookie_list"`

	// These settings bear on Squid's lines, so doctor needs them.
	Despite  []string       `json:"despite,omitempty"`
	AllowNet []netip.Prefix `json:"allow_net,omitempty"`
	DenyNet  []netip.Prefix `json:"deny_net,omitempty"`

	Gain      gain.Figures `json:"gain"` // Gain covers only the sites that this node owns.
	GainSince time.Time    `json:"gain_since,omitzero"`
	// SinceStart is for the metrics. A counter that fell back to its last saved value would be read as a jump.
	SinceStart gain.Counts           `json:"-"`
	ReadBytes  int64                 `json:"page_read_bytes"` // ReadBytes is the cost of Prefetch.PageReads.
	Lost       reason.Counts         `json:"clicks_lost"`
	Bottleneck *Bottleneck           `json:"bottleneck"` // Bottleneck is nil unless a limit of the queue is costing clicks.
	Curve      gain.Curve            `json:"curve"`
	Traffic    Traffic               `json:"traffic"`
	Prefetch   Prefetch              `json:"prefetch"`
	Answers    Answers               `json:"answers"`
	Store      store.Stats           `json:"store"`
	History    predict.Stats         `json:"history"`
	Feed       feed.Stats            `json:"feed"`
	ICP        icp.Stats             `json:"icp"`
	ICAP       ports.ICAPStats       `json:"icap"`
	Helper     ports.HelperStats     `json:"helper"`
	Squid      httpclient.SquidStats `json:"squid"`

	Speculation *speculate.Stats `json:"speculation"` // Speculation is nil without --speculate.
	SlowLinks   SlowLinks        `json:"slow_links"`
}

// Bottleneck is a limit of the queue that is costing clicks, and what to set.
type Bottleneck struct {
	gain.Bottleneck
	Advice  string `json:"advice"`
	Command string `json:"command"`
}

// Prefetch counts what was fetched, and the reasons for skipping the rest.
type Prefetch struct {
	engine.Stats
	refresh.Counts
}

// Answers counts what Squid was given.
type Answers struct {
	lookup.Stats
	Reduced images.Stats `json:"reduced"`
}

// SlowLinks is the state of the options for a slow or unreliable link. Answers counts what they served.
type SlowLinks struct {
	UplinkDown bool         `json:"uplink_down"`
	UplinkLoad float64      `json:"uplink_load"` // UplinkLoad is the users' share of --uplink-rate.
	HoardPages int          `json:"hoard_pages"`
	Hints      *hints.Stats `json:"hints"` // Hints is nil when hints are off.
}

// Addresses are where the engine listens, and where it looks for Squid.
type Addresses struct {
	HTTP        string `json:"http"`
	ICP         string `json:"icp"`
	Feed        string `json:"feed"`
	ICAP        string `json:"icap"`
	Admin       string `json:"admin"`
	Squid       string `json:"squid"`
	SquidICP    string `json:"squid_icp"`
	ParentProxy string `json:"parent_proxy"`

	OtherSquids []Squid  `json:"other_squids,omitempty"`
	Nodes       []string `json:"nodes,omitempty"`
}

// Squid is where a further Squid listens.
type Squid struct {
	HTTP string `json:"http"`
	ICP  string `json:"icp"`
}

// Volume is an amount of traffic.
type Volume struct {
	Requests int64 `json:"requests"`
	Bytes    int64 `json:"bytes"`
}

// Traffic is what the feed has shown of users' requests.
type Traffic struct {
	Plain     Volume `json:"plain"`
	Bumped    Volume `json:"bumped"`
	Tunnelled Volume `json:"tunnelled"` // Each tunnel counts as one request.

	Views          int64 `json:"page_views"`
	AnonymousViews int64 `json:"anonymous_views"` // AnonymousViews counts those by clients with no cookies, or only harmless ones.
	// These clients had other cookies, but were seen as anonymous.
	SeenAsAnonymousViews int64 `json:"seen_as_anonymous_views"`
	SquidHits            int64 `json:"squid_hits"`
	CatalystHits         int64 `json:"catalyst_hits"`
	ICPTimeouts          int64 `json:"icp_timeouts"`
	Late                 int64 `json:"late_lines"`
}

// Count adds a line of the feed.
func (t *Traffic) Count(r *accesslog.Record, late, pageView bool, access httpcache.Access) {
	if r.Own() || r.Denied() || r.URL != "" && (r.URL.Host() == accesslog.ProbeHost || strings.HasPrefix(r.URL.Path(), accesslog.RulesPath)) {
		return
	}
	var v *Volume
	switch {
	case r.Method == http.MethodConnect && strings.Contains(r.Result, "TUNNEL"):
		v = &t.Tunnelled
	case r.URL == "": // The line is the CONNECT of a bumped connection, or no request at all.
		return
	case r.URL.Secure():
		v = &t.Bumped
	default:
		v = &t.Plain
	}
	v.Requests++
	v.Bytes += r.Size
	add := func(n *int64, when bool) {
		if when {
			*n++
		}
	}
	add(&t.Views, pageView)
	add(&t.AnonymousViews, pageView && access.Anonymous())
	add(&t.SeenAsAnonymousViews, pageView && access.SeenAsAnonymous())
	add(&t.SquidHits, r.SquidHit())
	add(&t.CatalystHits, r.CatalystHit())
	add(&t.ICPTimeouts, strings.HasPrefix(r.Hierarchy, "TIMEOUT_"))
	add(&t.Late, late)
}
