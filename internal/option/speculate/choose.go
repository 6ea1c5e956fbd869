package speculate

import (
	"cmp"
	"slices"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/engine"
	"github.com/catalyst/catalyst/parser"
)

// longest is the length of the longest URL that rules name.
const longest = 500

// Config is the admin's part of the choice.
type Config struct {
	Listed        pagelinks.Listed
	Rules         *pagelinks.Rules
	SkipSelectors []string
	AtOnce        int  // AtOnce is how many links a browser fetches without waiting for the pointer.
	Off           bool // Off gives no rules, as in a dry run.
	SiteLinks     weburl.ByDomain[int]
}

// on reports whether browsers may prefetch on u's site.
func (cfg *Config) on(u weburl.URL) bool { return !cfg.Off && cfg.SiteLinks.For(u, 1) > 0 }

// NeedsCopy reports whether a page's anonymous copy could add to what the paths of the rules offer, if atOnce links may be
// fetched without the pointer.
func (cfg *Config) NeedsCopy(page weburl.URL, atOnce int) bool {
	_, bare := cfg.Listed.Paths(page)
	return bare || atOnce > 0
}

// Page is what is known of an opened page.
type Page struct {
	URL     weburl.URL
	Content *pagelinks.List // Content is that of the anonymous copy, or nil if the page was not read.
	// Clicked has the pages that enough clients have gone on to, the most clicked first.
	Clicked []weburl.URL
	// Rank returns the links that are likely enough to fetch at once, the likeliest first. It may change their roles.
	Rank func([]pagelinks.Target) []pagelinks.Target
	// AtOnce is how many of those may be taken.
	AtOnce      int
	Permissions engine.Permissions
	// Barred returns why no browser may prefetch a URL at present. It may be nil.
	Barred func(weburl.URL) reason.Reason
}

func (p *Page) barred(u weburl.URL) reason.Reason {
	if p.Barred == nil {
		return reason.None
	}
	return p.Barred(u)
}

// seen reports whether the page's markup is known, and with it any exclusions.
func (p *Page) seen() bool { return p.Content != nil && !p.Content.NeedsLogin && !p.Content.Truncated }

// Choice is what a browser may prefetch from one page. It is not changed once made.
type Choice struct {
	atOnce  []weburl.URL         // The likeliest comes first.
	named   []weburl.URL         // named has the known links that wait for the pointer.
	paths   []string             // A link under one of these waits for the pointer, unless it is excluded.
	exclude pagelinks.Exclusions // exclude has the listed links that the page's text or markup forbids.
	seen    bool                 // seen says that catalyst has read the markup of the links in atOnce and named.

	permissions engine.Permissions
}

// Choose returns the choice for a page, and the verdict on each link that it knows of. A verdict without a reason is a
// link that may be prefetched.
func (cfg *Config) Choose(p Page) (c *Choice, verdicts []pagelinks.Verdict) {
	c = &Choice{seen: p.seen(), permissions: p.Permissions}
	// A refusal by robots.txt or traffic advice may be of this URL alone. Any other is of the whole origin.
	if why := c.siteRefusal(p.URL, true); why == reason.None || why == reason.Robots || why == reason.TrafficAdvice {
		c.paths, _ = cfg.Listed.Paths(p.URL)
	}
	for _, v := range cmp.Or(p.Content, &pagelinks.List{}).Excluded {
		// A menu is hidden until it is opened, and no pointer can rest on a link that stays hidden.
		if u := weburl.URL(v.URL); v.Reason != reason.Hidden && cfg.Listed.Link(cfg.Rules, u, p.URL) == reason.None {
			c.exclude = append(c.exclude, v)
		}
	}
	var safe []pagelinks.Target
	for _, t := range cfg.links(&p) {
		why := cmp.Or(cfg.Listed.Link(cfg.Rules, t.URL, p.URL), c.siteRefusal(t.URL, cfg.Listed.UnderPath(t.URL)), p.barred(t.URL))
		if why == reason.None && len(t.URL) <= longest {
			safe = append(safe, t)
		} else if why == reason.None && !cfg.Listed.UnderPath(t.URL) {
			why = reason.TooLarge
		}
		verdicts = append(verdicts, pagelinks.Verdict{URL: string(t.URL), Reason: why})
	}
	c.atOnce = cfg.likeliest(&p, slices.DeleteFunc(slices.Clone(safe), func(t pagelinks.Target) bool { return t.Marks&parser.Hidden != 0 }))
	for _, t := range safe {
		// A link that was seen is named even under a path, since the browser's tests of a pattern are stricter.
		if !slices.Contains(c.atOnce, t.URL) && (c.seen || !cfg.Listed.UnderPath(t.URL)) {
			c.named = append(c.named, t.URL)
		}
	}
	return c, verdicts
}

// links returns the links of the anonymous copy. Where there is none to go by, it returns those that others have clicked.
func (cfg *Config) links(p *Page) (links []pagelinks.Target) {
	if p.seen() {
		links = p.Content.WithQueries()
		for _, u := range p.Content.ClosedMenus {
			links = append(links, pagelinks.Target{URL: u, Marks: parser.Hidden})
		}
		return links
	}
	for _, u := range p.Clicked {
		if p.Content == nil && cfg.Listed.UnderPath(u) || p.Content != nil && p.Content.NeedsLogin {
			links = append(links, pagelinks.Target{URL: u})
		}
	}
	return links
}

// likeliest returns the links to fetch at once. Navigation always waits for the pointer. So does a link that neither
// catalyst nor the admin has vouched for, and one under a Crawl-delay, of which a browser knows nothing.
func (cfg *Config) likeliest(p *Page, safe []pagelinks.Target) (links []weburl.URL) {
	if p.seen() && p.AtOnce > 0 {
		safe = p.Rank(safe)
	}
	for _, t := range safe {
		if len(links) == p.AtOnce {
			break
		}
		site := p.Permissions(t.URL)
		if t.Role.Tier() < pagelinks.MenuTier && site.Gap == 0 && site.Why == reason.None && (p.seen() || cfg.Listed.UnderPath(t.URL)) {
			links = append(links, t.URL)
		}
	}
	return links
}

// siteRefusal returns what robots.txt and traffic advice say against u. A site that puts even its robots.txt behind the
// login has said nothing, so there the admin's path decides.
func (c *Choice) siteRefusal(u weburl.URL, underPath bool) reason.Reason {
	if site := c.permissions(u); !site.BehindLogin || !underPath {
		return site.Why
	}
	return reason.None
}

// refusal returns why the choice does not cover a URL that passes the link rules.
func (c *Choice) refusal(u weburl.URL, underPath bool) reason.Reason {
	if why := cmp.Or(c.siteRefusal(u, underPath), c.exclude.Against(u)); why != reason.None {
		return why
	}
	switch {
	case slices.Contains(c.atOnce, u) || slices.Contains(c.named, u):
		return reason.None
	case !underPath || len(c.paths) == 0:
		return reason.Unseen
	case holdsActionWord(u):
		return reason.ActionPath
	default:
		return reason.None
	}
}

func (c *Choice) empty() bool { return len(c.atOnce)+len(c.named)+len(c.paths) == 0 }

// size estimates the bytes that the choice holds.
func (c *Choice) size() (bytes int) {
	const perLink = 16
	for _, u := range slices.Concat(c.atOnce, c.named) {
		bytes += perLink + len(u)
	}
	for _, v := range c.exclude {
		bytes += 2*perLink + len(v.URL)
	}
	return bytes
}
