// Package config defines each setting once, as a flag, an environment variable and a key of the TOML file.
package config

import (
	"crypto/x509"
	"log/slog"
	"net/netip"
	"net/url"
	"strings"

	"github.com/catalyst/catalyst/internal/base/cookies"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/option/images"
	"github.com/catalyst/catalyst/internal/option/offline"
	"github.com/catalyst/catalyst/internal/option/refresh"
)

// Settings is everything that an admin can choose.
type Settings struct {
	DataDir                      string
	HTTP, ICP, Feed, ICAP, Admin Address
	Squids                       []Squid // There is at least one.
	Nodes                        []Node
	Node                         string
	AllowPeer                    []netip.Prefix

	Links, Images                  int
	History                        predict.Config // Learning completes this.
	HistorySize, RefreshRate       int64
	HistoryDays                    int
	RefreshBy                      refresh.Score
	Policy, Scope                  string
	Rules                          pagelinks.RulesConfig
	SkipSelectors, PreferSelectors []string
	ServeOnce                      httpcache.ServeOnce
	ServeOnceFor                   httpcache.OnceLifetimes
	HarmlessCookies                []string // The admin added these names.
	BuiltInCookies                 bool
	Warm, DryRun, PageQueries      bool
	ThroughSquid                   bool
	Despite                        []string
	MaxTraffic                     float64 // Zero means no budget.

	AllowNet, DenyNet                 []netip.Prefix
	RootCAs                           *x509.CertPool // Nil means the system's roots.
	ParentProxy                       *url.URL
	Workers, HostConns                int
	HostRate                          float64
	MaxRate, MaxObjectSize, StoreSize int64

	Speculate       pagelinks.Listed
	SpeculateAtOnce int

	Hints, Offline bool
	LeadShare      float64
	UplinkRate     int64
	HoardPages     int
	HoardHours     offline.Hours
	Shrink         images.Config

	LogLevel  slog.Level
	LogFormat string
	SaveFeed  string

	Sites     Sites
	Harmless  *cookies.List
	Extractor pagelinks.Extractor // Extractor has the parser and the link rules for these settings.

	ownPublishers     bool
	listWarnings      []string
	squids, squidICPs []Address

	sources Sources
	given   map[string]given  // given is what the sources said of each setting.
	changed map[string]string // changed is what With has changed since.
}

// Kind is the shape of a setting's value.
type Kind int

// These are the kinds of setting.
const (
	Single Kind = iota
	Switch
	List     // A List is repeated, or separated by commas.
	Repeated // A Repeated setting is not split, so its values may hold commas.
)

// Setting is one row of the table. Its usage has the name of its value in backquotes.
type Setting struct {
	Name, Group, Default, Usage string
	Kind                        Kind
	Change                      Change

	isPath bool // A path in the config file is relative to that file.
	set    setter
}

// table returns the settings, bound to the fields of s.
func (s *Settings) table() []Setting {
	var all []Setting
	var group string
	add := func(name string, kind Kind, byDefault string, set setter, usage string) {
		isPath := strings.Contains(usage, "`FILE`") || strings.Contains(usage, "`DIR`")
		all = append(all, Setting{name, group, byDefault, usage, kind, changeOf(name), isPath, set})
	}

	group = "Addresses"
	add("http", Single, "127.0.0.1:3150", into(&s.HTTP, ParseAddress), "`HOST:PORT` from which Squid takes hits")
	add("icp", Single, "127.0.0.1:3151", into(&s.ICP, ParseAddress), "`HOST:PORT` for Squid's ICP queries")
	add("feed", Single, "127.0.0.1:3152", into(&s.Feed, ParseAddress), "`HOST:PORT` for Squid's access log")
	add("icap", Single, "127.0.0.1:3153", into(&s.ICAP, ParseAddress), "`HOST:PORT` for ICAP and for the helper, which serve bumped HTTPS")
	add("admin", Single, "127.0.0.1:3154", into(&s.Admin, ParseAddress), "`HOST:PORT` for the commands, the status page and the metrics")
	add("squid", List, "127.0.0.1:3128", onto(&s.squids, ParseAddress), "`HOST:PORT` of each Squid's http_port")
	add("squid-icp", List, "127.0.0.1:3130", onto(&s.squidICPs, ParseAddress),
		"`HOST:PORT` of each Squid's icp_port, or one for the same port on all")
	add("allow-peer", List, "127.0.0.0/8,::1", onto(&s.AllowPeer, parsePrefix), "`CIDR` that may use the HTTP, ICP, feed and ICAP ports")
	add("nodes", List, "", onto(&s.Nodes, ParseNode), "each of several catalysts as `NAME=HOST:PORT`, with the first of its four ports")
	add("node", Single, "", into(&s.Node, parseNodeName), "`NAME` of this one among --nodes, which gives it its addresses")

	group = "Choosing"
	add("links", Single, "10", into(&s.Links, whole(0, 1000)), "prefetch the best `N` eligible links of each opened page")
	add("images", Single, "10", into(&s.Images, whole(0, 1000)), "prefetch the first `M` inline images of each of those pages")
	add("policy", Single, "learned", into(&s.Policy, parsePolicy), "`NAME` of the ranking of links: learned, or order for page order")
	add("dry-run", Switch, "false", into(&s.DryRun, parseSwitch), "rank links and measure the gain, but fetch no link and serve nothing")
	add("max-traffic", Single, "0", into(&s.MaxTraffic, parseMultiple), "fetch only what saves most waiting for its size, "+
		"to keep traffic within this `MULTIPLE` of that with Squid alone, such as 2x; 0 for no budget")
	add("scope", Single, "site", into(&s.Scope, oneOf("site", "any")), "`WHERE` links may lead: site or any")
	add("page-queries", Switch, "true", into(&s.PageQueries, parseSwitch),
		"fetch links whose query only names a page, such as ?id=42; =false refuses every query")
	add("deny", List, "", s.Rules.Deny.Add, "never fetch what matches `RULE`, such as example.org or */private/")
	add("deny-list", Repeated, "", s.addDenyList,
		"`FILE` of deny rules, one on each line, or a block list for squidGuard, a hosts file, dnsmasq or Adblock")
	add("allow", List, "", s.Rules.Allow.Add, "fetch what matches `RULE` despite a query, a download, another site or the publisher list")
	add("speculate", List, "", s.Speculate.Add,
		"have browsers prefetch, with their users' cookies, the pages that match `RULE`; squidconf needs it too")
	add("speculate-at-once", Single, "2", into(&s.SpeculateAtOnce, whole(0, 20)),
		"under --speculate, browsers fetch the likeliest `N` links without waiting for the pointer; 0 for forums and course systems")
	add("publisher-list", Single, "", s.setPublishers, "`FILE` in place of the built-in list of publishers")
	add("skip-selector", Repeated, "", onto(&s.SkipSelectors, parseSelector), "skip links in elements that match the CSS `SELECTOR`")
	add("prefer-selector", Repeated, "", onto(&s.PreferSelectors, parseSelector),
		"take first the links in elements that match the CSS `SELECTOR`")

	group = "Learning"
	add("min-probability", Single, "0", into(&s.History.MinProbability, parseProbability),
		"skip links that are less likely than `P`, such as 0.05")
	add("prefix-depth", Single, "2", into(&s.History.PrefixDepth, whole(1, predict.MaxPrefix)), "predict from the last `N` pages")
	add("search-depth", Single, "1", into(&s.History.SearchDepth, whole(1, 4)), "predict `N` clicks ahead")
	add("group", List, "", onto(&s.History.Groups, parseGroup), "clients in `NAME=CIDR` share a profile")
	add("client-profiles", Switch, "true", into(&s.History.ClientProfiles, parseSwitch),
		"keep a profile of each client; =false also deletes them")
	add("no-learn", List, "", onto((*[]netip.Prefix)(&s.History.Except), parsePrefix),
		"learn nothing from the clients in `CIDR`; they are still served")
	add("history-size", Single, "128MB", into(&s.HistorySize, sizeWithin(1e6, 1<<36)), "`SIZE` of the click history in memory")
	add("history-days", Single, "365", into(&s.HistoryDays, whole(1, 3650)), "`N` days after its last click that a record is deleted")
	add("refresh-rate", Single, "0", into(&s.RefreshRate, ParseRate), "`SIZE` a second for keeping popular objects fresh; 0 for off")
	add("refresh-by", Single, "apl", into(&s.RefreshBy, refresh.ParseScore),
		"`CRITERION` for those objects: popularity, lifetime, good-fetch, apl or apl:N")

	group = "Fetching"
	add("allow-net", List, "", onto(&s.AllowNet, parsePrefix), "`CIDR` that may be fetched from, on any port, though it is not public")
	add("deny-net", List, "", onto(&s.DenyNet, parsePrefix), "`CIDR` never to fetch from, such as the campus's own")
	add("ca-file", Single, "", into(&s.RootCAs, readRoots), "PEM `FILE` of authorities to trust besides the system's")
	add("parent-proxy", Single, "", into(&s.ParentProxy, parseProxy), "fetch through the HTTP proxy at `URL`")
	add("through-squid", Switch, "false", into(&s.ThroughSquid, parseSwitch),
		"send every fetch through Squid, so that its policy applies; squidconf needs it too")
	add("despite", List, "", onto(&s.Despite, parseDirective),
		"let squidconf and doctor accept that direct fetches go around this `DIRECTIVE` of squid.conf")
	add("warm", Switch, "false", into(&s.Warm, parseSwitch), "fetch https targets through Squid, into its cache; squidconf needs it too")
	add("workers", Single, "64", into(&s.Workers, whole(1, 4096)), "`N` fetches at once")
	add("host-conns", Single, "4", into(&s.HostConns, whole(1, 256)), "`N` fetches at once from one host")
	add("host-rate", Single, "10", into(&s.HostRate, parseHostRate), "`N` requests a second to one host; 0 for no limit")
	add("max-rate", Single, "10MB", into(&s.MaxRate, ParseRate), "`SIZE` a second from all hosts, such as 5MB or 40Mbit; 0 for no limit")
	add("max-object-size", Single, "8MB", into(&s.MaxObjectSize, sizeWithin(1000, 64<<20)), "`SIZE` of the largest body")

	group = "Serving"
	add("serve-once", Single, httpcache.OnceUnmarked.String(), into(&s.ServeOnce, httpcache.ParseServeOnce),
		"`WHICH` pages that cannot be shared go once to the anonymous client they were fetched for: off, unmarked, all or private")
	add("serve-once-for", List, "", s.ServeOnceFor.Add,
		"how long such a copy waits for its click, as `LEVEL=TIME`; without it, unmarked=5m, all=1m and private=1m")
	add("harmless-cookie", List, "", onto(&s.HarmlessCookies, parseCookieName),
		"`NAME` of a further cookie that never changes a page, such as lb_route or _stats_*; squidconf needs it too")
	add("builtin-cookie-list", Switch, "true", into(&s.BuiltInCookies, parseSwitch),
		"take well-known analytics, consent, load-balancer and bot-management cookies as harmless; squidconf needs it too")

	group = "Slow links"
	add("hints", Switch, "false", into(&s.Hints, parseSwitch),
		"have browsers fetch the likeliest stored pages ahead of the click; squidconf needs it too")
	add("lead-share", Single, "0", into(&s.LeadShare, parseProbability),
		"`SHARE` of --max-rate for the start of audio and video, such as 0.25; 0 for off")
	add("offline", Switch, "false", into(&s.Offline, parseSwitch), "notice when the uplink is down, and then serve stale copies")
	add("uplink-rate", Single, "0", into(&s.UplinkRate, ParseRate),
		"`SIZE` a second of the uplink, to yield when users fill it; 0 never to yield")
	add("hoard-pages", Single, "0", into(&s.HoardPages, whole(0, 1000)), "also hoard the `N` pages that are clicked on most")
	add("hoard-hours", Single, "0-24", into(&s.HoardHours, offline.ParseHours),
		"`HOURS` of the day in which the hoard is refreshed, such as 22-6")
	add("save-data", Switch, "false", into(&s.Shrink.SaveData, parseSwitch), "reduce images for browsers that send Save-Data")
	add("slow-net", List, "", onto(&s.Shrink.Nets, parseSlowNet), "reduce images for the clients in `CIDR=RATE`, such as 10.8.0.0/16=256kbit")

	group = "Running"
	add("data-dir", Single, "", into(&s.DataDir, parsePath),
		"`DIR` for the store and the token (default: /var/lib/catalyst for root, else ~/.local/state/catalyst)")
	add("store-size", Single, "2GB", into(&s.StoreSize, sizeWithin(1000, 1<<50)), "`SIZE` of all stored objects")
	add("save-feed", Single, "", into(&s.SaveFeed, parsePath), "append the feed to `FILE`, for bench replay and tune; it is browsing history")
	add("log-level", Single, "info", into(&s.LogLevel, parseLevel), "`LEVEL` of the log: debug (which names URLs), info, warn or error")
	add("log-format", Single, "text", into(&s.LogFormat, oneOf("text", "json")), "`FORMAT` of the log: text or json")
	return all
}

// Table returns the settings in the order of the manual.
func Table() []Setting { return new(Settings).table() }
