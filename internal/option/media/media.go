// Package media stores a prefix of the audio and video on likely pages: as much as lets the rest
// arrive while it plays. It follows Khan and Tao, "Partial Prefetch for Faster Surfing in
// Composite Hypermedia". Flags and reasons call such a prefix a lead, as the paper does.
package media

import (
	"net/http"
	"time"

	"github.com/catalyst/catalyst/internal/base/container"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/observe/views"
)

const (
	// Only this many of a page view's top links get media prefixes.
	likelyLinks = 3
	// A host whose servers disagree about validators would fail one player after another.
	unsteadyCoolDown = 4 * time.Hour
	maxUnsteadyHosts = 4096
)

// Option fetches and serves prefixes.
type Option struct {
	// Versions must see every range request, even after the option is switched off.
	Versions *VersionChecks

	engine *engine.Engine
	// share is nil while the option is off.
	share         *share
	unsteadyUntil container.HashedLRU[string, httpcache.Timestamp]
}

// New returns the option, switched off.
func New(e *engine.Engine) *Option {
	return &Option{Versions: NewVersionChecks(), engine: e,
		unsteadyUntil: container.NewHashedLRU[string, httpcache.Timestamp](maxUnsteadyHosts)}
}

// Configure gives prefixes a fraction of maxRate, where a maxRate of zero means no limit. A fraction of zero
// switches the option off, and drops the waiting fetches.
func (o *Option) Configure(fraction float64, maxRate, largest int64) {
	o.share = nil
	if fraction > 0 {
		o.share = &share{Rate: fraction * float64(maxRate), Largest: largest}
	}
}

// Plug implements engine.Option.
func (o *Option) Plug(h *engine.Hooks) {
	h.Observers = append(h.Observers, o)
	h.PageHooks = append(h.PageHooks, o)
	h.RemovalObservers = append(h.RemovalObservers, o)
	h.Serve.Fallbacks = append(h.Serve.Fallbacks, o)
}

// Observe implements engine.Observer. It drops a prefix once the origin has sent the whole
// file, which may be newer, or has refused a player the rest.
func (o *Option) Observe(r views.Request) {
	if r.URL == "" {
		return
	}
	refused := r.Status == http.StatusPreconditionFailed && isPlayer(r.Destination)
	if refused {
		*o.unsteadyUntil.Ensure(r.URL.Host()) = httpcache.At(o.engine.Now()).Add(unsteadyCoolDown)
	}
	if refused || r.Status == http.StatusOK && !r.SquidHit() && !r.CatalystHit() {
		o.Removing(r.URL)
	}
}

// Removing implements engine.RemovalObserver.
func (o *Option) Removing(u weburl.URL) { o.engine.Cache().Remove(Key(u)) }

// KeySuffix implements lookup.Fallback.
func (o *Option) KeySuffix() string { return keySuffix }

// Allows implements lookup.Fallback.
func (o *Option) Allows(r httpcache.Request) reason.Reason {
	if !opensPlayback(r) {
		return reason.NotPlayer
	}
	return reason.None
}

// Served implements lookup.Fallback.
func (o *Option) Served(r httpcache.Request, prefix *httpcache.Object, now time.Time) {
	o.Versions.Served(r, prefix.Header, now)
}

// LinkedPage implements engine.PageHook. It probes each of the page's files, and once all
// have answered it fetches the prefixes that must be longer than the probe.
func (o *Option) LinkedPage(page *engine.Job, content *pagelinks.List) {
	if page.Rank() > likelyLinks {
		return
	}
	fetch := func(target pagelinks.Target, size int64, p *prefix) {
		target.Marks |= content.Marks
		page.Add(request.Spec{Target: target, From: page.URL, Range: &request.Range{Bytes: size, Key: Key(target.URL), Admit: p.admit}}, p)
	}
	files, waiting := make([]file, len(content.Media)), len(content.Media)
	for i, target := range content.Media {
		fetch(target, probeSize, &prefix{Option: o, probed: func(f file) {
			files[i] = f
			waiting--
			if waiting > 0 {
				return
			}
			for n, size := range prefixSizes(files) {
				if size > probeSize {
					fetch(content.Media[n], size, &prefix{Option: o})
				}
			}
		}})
	}
}

// prefix is the purpose of one fetch of the start of a file.
type prefix struct {
	*Option
	probed func(file) // probed is nil for the longer fetch that replaces a probe.
	file   file
}

func (p *prefix) admit(x httpcache.Exchange, transfer time.Duration) (o *httpcache.Object, why reason.Reason) {
	o, p.file, why = admit(x, transfer)
	return o, why
}

func (p *prefix) Traits() engine.Traits { return engine.Traits{} }

func (p *prefix) Sources(*engine.Job) engine.Sources { return engine.Sources{Store: p.probed != nil} }

func (p *prefix) Check(j *engine.Job, now time.Time) reason.Reason {
	switch until := p.unsteadyUntil.Get(j.URL.Host()); {
	case j.ThroughSquid: // Squid keeps no part of an object.
		return reason.NoHTTPS
	case !j.URL.Secure(): // See isPlayer.
		return reason.NotPlayer
	case until != nil && httpcache.At(now) < *until:
		return reason.NoValidator
	}
	if why := j.CheckSpeculative(now); why != reason.None || j.State() != engine.Queued {
		return why
	}
	// The fetch is about to start, so it is cut to what is left of the share.
	if p.share == nil {
		return reason.LeadShare
	}
	j.Range.Bytes = p.share.Take(j.Range.Bytes, now)
	if j.Range.Bytes == 0 {
		return reason.LeadShare
	}
	return reason.None
}

func (p *prefix) Finish(j *engine.Job, r engine.Result) {
	if p.probed == nil {
		return
	}
	j.RecordSpeculative(r)
	if r.Why != reason.None {
		p.file = file{}
	}
	p.probed(p.file)
}
