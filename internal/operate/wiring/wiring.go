// Package wiring builds the engine, the cache and the options from the settings. The daemon and the
// replay both use it, each with its own world and store, so a setting means the same in both.
package wiring

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/operate/config"
	"github.com/catalyst/catalyst/internal/option/gain"
	"github.com/catalyst/catalyst/internal/option/hints"
	"github.com/catalyst/catalyst/internal/option/images"
	"github.com/catalyst/catalyst/internal/option/media"
	"github.com/catalyst/catalyst/internal/option/offline"
	"github.com/catalyst/catalyst/internal/option/refresh"
	"github.com/catalyst/catalyst/internal/option/speculate"
	"github.com/catalyst/catalyst/internal/serve/lookup"
)

// Parts are the dependencies that differ between the daemon and the replay.
type Parts struct {
	World   engine.World
	Store   Store
	History *predict.History
	// Ranker, if set, is what the engine sees in place of History.
	Ranker engine.History
	// Used is called at each hit, from any goroutine, and must pass the hit on to Engine.Used.
	Used func(weburl.URL)
	// LinkReader returns what parses responses under the link rules in force. If it is nil, the
	// extractor itself does.
	LinkReader func(pagelinks.Extractor) request.LinkReader
	// UplinkChanged is called inside the engine when an outage begins or ends.
	UplinkChanged func(down bool)
	// InEngine has a function run inside the engine, without waiting. It is nil where no browser could prefetch.
	InEngine func(func())
	// MeterOnlyForBudget leaves out the meter unless --max-traffic needs it.
	MeterOnlyForBudget bool
	// Extra options are always plugged in.
	Extra []engine.Option
}

// System is a catalyst without its ports. Cache, Media.Versions, Speculation's methods for the ICAP service and the
// methods in store.go are safe for concurrent use. The rest, like the engine, must be used by one goroutine at a time.
type System struct {
	Engine *engine.Engine
	Cache  *lookup.Cache

	Gain        *gain.Option
	Refresh     *refresh.Option
	Hoard       *offline.Hoard
	Media       *media.Option
	Speculation *speculate.Option
	// Each of these is nil while it is off.
	Hints  *hints.Option
	Outage *offline.Outage
	Load   *offline.Load
	Images *images.Reducer

	parts      Parts
	settings   *config.Settings
	classifier atomic.Pointer[request.Classifier]
	decoding   chan struct{} // decoding holds a token for each response that is being decoded or parsed.
}

// New returns a system with these settings in force.
func New(p Parts, s *config.Settings) *System {
	cache := lookup.New(p.Store, p.World.Now, p.Used)
	e := engine.New(p.World, cache)
	sys := &System{
		Engine: e, Cache: cache, parts: p, settings: &config.Settings{}, decoding: make(chan struct{}, decoders()),
		Gain: gain.New(e, s.Gain()), Refresh: refresh.New(e), Hoard: offline.NewHoard(e, p.Store), Media: media.New(e),
		Speculation: speculate.New(e, p.InEngine),
	}
	sys.Configure(s)
	return sys
}

// Configure puts other settings in force.
func (sys *System) Configure(s *config.Settings) {
	cfg := engine.Config{
		Links: s.Links, Images: s.Images, DryRun: s.DryRun, Rules: s.Extractor.Rules, Mesh: s.Mesh(), NoLearning: s.History.Except,
		AnySite: s.Rules.AnySite, LinksAhead: s.Hints, SiteLinks: s.Sites.Links, SiteImages: s.Sites.Images,
		Limits:            engine.Limits{Workers: s.Workers, MaxRate: s.MaxRate, Host: s.HostLimits},
		HTTPSThroughSquid: s.Warm, HTTPThroughSquid: s.ParentProxy != nil && s.ParentProxy.Host == s.Squids[0].HTTP.String(),
	}
	learning := s.Learning(s.Policy)
	sys.parts.History.Configure(learning)
	if learning.Parts != 0 {
		cfg.History = cmp.Or[engine.History](sys.parts.Ranker, sys.parts.History)
	}
	for _, option := range append(sys.configureOptions(sys.settings, s), sys.parts.Extra...) {
		option.Plug(&cfg.Hooks)
	}
	// A copy was admitted under these settings, and nothing in it says whether the new ones would have it.
	admitting := []string{"serve-once", "serve-once-for", "allow", "harmless-cookie", "builtin-cookie-list"}
	if slices.ContainsFunc(admitting, func(name string) bool {
		return sys.settings.Harmless != nil && sys.settings.Value(name) != s.Value(name)
	}) || sys.settings.Harmless != nil && !maps.Equal(sys.settings.Sites.ServeOnce, s.Sites.ServeOnce) {
		sys.Cache.Copies.WithholdAll(sys.parts.World.Now())
	}
	sys.settings = s
	var links request.LinkReader = s.Extractor
	if sys.parts.LinkReader != nil {
		links = sys.parts.LinkReader(s.Extractor)
	}
	sys.classifier.Store(new(s.Classifier(links)))
	sys.Cache.Configure(lookup.Config{Harmless: s.Harmless, Once: s.ServeOnce, SiteOnce: s.Sites.ServeOnce, Denied: cfg.Rules.Deny.Match,
		DryRun: s.DryRun, Hooks: cfg.Serve})
	sys.Engine.Configure(cfg)
}

// Purge makes the engine and the options forget the URLs that match. It returns the keys of their per-client
// copies, which the caller must remove from the store along with the URLs.
func (sys *System) Purge(match func(weburl.URL) bool) (copies []weburl.URL) {
	sys.Engine.Purge(match)
	sys.Hoard.Lost(match)
	return sys.Cache.Copies.Purge(match)
}

// ForgetClient removes what is known of a client, and returns the number of history records that it changed.
func (sys *System) ForgetClient(client netip.Addr) (records int) {
	sys.Engine.ForgetClient(client)
	return sys.parts.History.ForgetClient(client)
}

// ForgetSite does the same for a registrable domain.
func (sys *System) ForgetSite(site string) (records int) {
	sys.Engine.ForgetSite(site)
	return sys.parts.History.ForgetSite(site)
}
