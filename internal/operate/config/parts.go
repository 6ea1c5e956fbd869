package config

import (
	"fmt"
	"maps"
	"net/url"
	"slices"
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/request"
	"github.com/catalyst/catalyst/internal/fetch/workqueue"
	"github.com/catalyst/catalyst/internal/option/gain"
	"github.com/catalyst/catalyst/internal/option/speculate"
)

// Learning returns the configuration of the click history under a policy. The caller sets its Key.
func (s *Settings) Learning(policy string) predict.Config {
	cfg := s.History
	cfg.Parts, _ = predict.ParsePolicy(policy)
	cfg.Size, cfg.Retention, cfg.Rules = int(s.HistorySize), time.Duration(s.HistoryDays)*24*time.Hour, s.Extractor.Rules
	return cfg
}

// Fetcher returns the configuration of the worker pool.
func (s *Settings) Fetcher() fetcher.Config {
	var caches []*url.URL
	for _, squid := range s.Squids {
		caches = append(caches, &url.URL{Host: squid.HTTP.String()})
	}
	return fetcher.Config{
		Workers: s.Workers, HostConns: s.HostConns, MaxSize: int(s.MaxObjectSize), Timeout: 30 * time.Second,
		HostRate: s.HostRate, MaxRate: int(s.MaxRate), AllowNet: s.AllowNet, DenyNet: s.DenyNet,
		RootCAs: s.RootCAs, Proxy: s.ParentProxy, Caches: caches, ThroughSquid: s.ThroughSquid, HostLimits: s.HostLimits,
	}
}

// HostLimits returns the most fetches at once from a host, which may have a port, and the most in a second.
func (s *Settings) HostLimits(host string) (conns int, rate float64) {
	name := weburl.URL("http://" + host + "/").Hostname()
	return s.Sites.HostConns.ForName(name, s.HostConns), s.Sites.HostRate.ForName(name, s.HostRate)
}

// Queue returns the limits of the queue of fetches, for a world that has no worker pool.
func (s *Settings) Queue() workqueue.Limits {
	return workqueue.Limits{Size: workqueue.FetchQueue, ByHost: s.HostLimits}
}

// Classifier returns the classifier of responses, which parses them with links.
func (s *Settings) Classifier(links request.LinkReader) request.Classifier {
	return request.Classifier{
		Links: links, Once: s.ServeOnce, SiteOnce: s.Sites.ServeOnce, OnceFor: s.ServeOnceFor, Harmless: s.Harmless, Rules: s.Extractor.Rules,
	}
}

// Gain returns the settings of the figures and the budget.
func (s *Settings) Gain() gain.Config {
	siteKeys, own := map[string]string{}, s.ownValues()
	for _, name := range slices.Sorted(maps.Keys(own)) {
		_, domain := SplitName(name)
		siteKeys[weburl.URL("http://"+domain+"/").Site()] += name + "=" + own[name].text() + " "
	}
	return gain.Config{
		SiteKeys: siteKeys,
		LimitsKey: fmt.Sprint(s.Links, s.ServeOnce, s.MaxTraffic, s.HostRate, s.HostConns, s.Workers, s.MaxRate, s.Speculate.Rules, s.AllowNet,
			s.ServeOnceFor),
		Links: s.Links, Images: s.Images, Once: s.ServeOnce, OnceFor: s.ServeOnceFor, Budget: s.MaxTraffic, DryRun: s.DryRun,
		SiteLinks: s.Sites.Links, SiteImages: s.Sites.Images, SiteOnce: s.Sites.ServeOnce,
		CurveKey: fmt.Sprintf("ranks=%t policy=%s min-probability=%g images=%d serve-once=%s scope=%s",
			s.Links > 0, s.Policy, s.History.MinProbability, s.Images, s.ServeOnce, s.Scope),
	}
}

// Speculation returns the settings of --speculate.
func (s *Settings) Speculation() speculate.Config {
	return speculate.Config{
		Listed: s.Speculate, Rules: s.Extractor.Rules, SkipSelectors: s.SkipSelectors,
		AtOnce: min(s.SpeculateAtOnce, s.Links), Off: s.Links == 0 || s.DryRun, SiteLinks: s.Sites.Links,
	}
}
