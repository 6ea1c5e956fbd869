package config

import (
	"fmt"
	"net/url"
	"time"

	"github.com/catalyst/catalyst/fetcher"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/request"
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
		RootCAs: s.RootCAs, Proxy: s.ParentProxy, Caches: caches, ThroughSquid: s.ThroughSquid,
	}
}

// Classifier returns the classifier of responses, which parses them with links.
func (s *Settings) Classifier(links request.LinkReader) request.Classifier {
	return request.Classifier{Links: links, Once: s.ServeOnce, Harmless: s.Harmless, Rules: s.Extractor.Rules}
}

// Gain returns the settings of the figures and the budget.
func (s *Settings) Gain() gain.Config {
	return gain.Config{
		Links: s.Links, Images: s.Images, Once: s.ServeOnce, Budget: s.MaxTraffic, DryRun: s.DryRun,
		CurveKey: fmt.Sprintf("ranks=%t policy=%s min-probability=%g images=%d serve-once=%s scope=%s",
			s.Links > 0, s.Policy, s.History.MinProbability, s.Images, s.ServeOnce, s.Scope),
	}
}

// Speculation returns the settings of --speculate.
func (s *Settings) Speculation() speculate.Config {
	return speculate.Config{
		Listed: s.Speculate, Rules: s.Extractor.Rules, SkipSelectors: s.SkipSelectors,
		AtOnce: min(s.SpeculateAtOnce, s.Links), Off: s.Links == 0 || s.DryRun,
	}
}
