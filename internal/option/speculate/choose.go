package speculate

import (
	"slices"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/fetch/polite"
)

const (
	// AtOnce is how many links a browser fetches without waiting for the pointer, where its prefetches are used.
	AtOnce = 2

	maxLinks = 20
	longest  = 500 // Longer URLs are left out.
)

// Config is the admin's part of the choice.
type Config struct {
	Listed        pagelinks.Listed
	Rules         *pagelinks.Rules
	SkipSelectors []string
	Links         int
}

// Candidates returns the links of a page's anonymous copy that a browser may be told to prefetch.
func (cfg *Config) Candidates(page weburl.URL, content *pagelinks.List) []pagelinks.Target {
	if content.Truncated { // An exclusion may be in the part that was not read.
		return nil
	}
	return slices.DeleteFunc(content.WithQueries(),
		func(t pagelinks.Target) bool { return cfg.Listed.Link(cfg.Rules, t.URL, page, false) != reason.None })
}

// Choose takes the best of the ranked links that their site allows, with up to atOnce of them to be fetched at once.
// Navigation always waits for the pointer.
func (cfg *Config) Choose(ranked []pagelinks.Target, atOnce int, permission func(weburl.URL) polite.Permission) Choice {
	c := Choice{AtOnce: []weburl.URL{}, OnHover: []weburl.URL{}}
	for _, t := range ranked {
		u := t.URL
		if len(c.AtOnce)+len(c.OnHover) == min(cfg.Links, maxLinks) {
			break
		}
		switch p := permission(u); {
		case p.Why != reason.None || len(u) > longest:
		case len(c.AtOnce) < atOnce && t.Role.Tier() < pagelinks.MenuTier && p.Gap == 0: // A browser knows nothing of a Crawl-delay.
			c.AtOnce = append(c.AtOnce, u)
		default:
			c.OnHover = append(c.OnHover, u)
		}
	}
	return c
}
