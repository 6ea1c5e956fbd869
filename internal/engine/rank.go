package engine

import (
	"cmp"
	"slices"
	"time"

	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/internal/choose/predict"
	"github.com/catalyst/catalyst/internal/fetch/polite"
	"github.com/catalyst/catalyst/internal/observe/views"
)

const (
	maxLoadTimes = 200_000
	// baseLoadTime is added to every load time, so that small differences reorder nothing.
	baseLoadTime    = 100 * time.Millisecond
	unknownLoadTime = 200 * time.Millisecond
)

// Ranking is the links of one page view, the likeliest first.
type Ranking struct {
	Browser views.Browser
	Access  httpcache.Access
	Page    weburl.URL
	Links   []pagelinks.Target
	Content *pagelinks.List // Content is the opened page's own list. It may be nil.
	Taken   int             // Taken is the number of Links being prefetched.
	// UnreadPrivate says that the links are unknown, but --serve-once private would have read them.
	UnreadPrivate bool
}

// learn teaches the history a page view, and returns its place in the client's visit.
func (e *Engine) learn(r views.Request, page weburl.URL, personal bool) *predict.Place {
	if e.cfg.History == nil {
		return nil
	}
	view := predict.View{Browser: r.Browser, Agent: r.UserAgent, URL: page, From: r.From, At: e.Now(), Personal: personal}
	view.Ordinary = !personal && !r.SetsOtherCookie()
	return e.cfg.History.Observe(view, e.LastLinks) // Even a stale list is what the user saw.
}

// pageRule applies the rules for pages, with the shapes of queries that the history has learned.
func (e *Engine) pageRule(u weburl.URL, site string) reason.Reason {
	if e.cfg.History == nil {
		return e.cfg.Rules.Page(u, site)
	}
	return e.cfg.History.Page(u, site)
}

// placeOrNowhere treats a view that the history has not seen as that of an unknown client.
func (p *openedPage) placeOrNowhere() *predict.Place {
	if p.place != nil {
		return p.place
	}
	return predict.Nowhere(p.page, p.began)
}

// rank returns the links to take, in the order of fetching, with spares behind them. It also returns the
// probabilities of those to take, and of one more.
func (p *openedPage) rank(content *pagelinks.List) ([]pagelinks.Target, []float32) {
	e, limit := p.e, p.links+spareLinks
	chances := make([]float32, p.links+1)
	if e.cfg.History == nil {
		p.countSkips(content, 0)
		p.showRanking(Ranking{Links: content.Links, Content: content})
		for i := range chances {
			chances[i] = predict.ChanceByPosition(i, len(content.Links))
		}
		if len(content.Links) > limit {
			return slices.Clone(content.Links[:limit]), chances // Waiting jobs must not hold on to a huge page.
		}
		return content.Links, chances
	}
	if !e.cfg.NoLearning.Has(p.client.Addr) {
		e.cfg.History.Read(p.page, content)
	}
	choices, byShape := e.cfg.History.Rank(p.placeOrNowhere(), content), 0
	for i := 0; i < len(choices) && byShape < len(content.Queries); i++ {
		if choices[i].ByShape {
			byShape++
		}
	}
	p.countSkips(content, byShape)
	e.stats.Skipped.Add(reason.Unlikely, len(content.Links)+byShape-len(choices))
	links := make([]pagelinks.Target, min(len(choices), limit))
	for i := range links {
		links[i] = choices[i].Target
	}
	p.showRanking(Ranking{Links: links, Content: content})
	chosen := e.schedule(choices[:min(len(choices), p.links)])
	for i, c := range chosen {
		links[i], chances[i] = c.Target, c.Probability
	}
	if len(choices) > p.links {
		chances[p.links] = choices[p.links].Probability
	}
	return links, chances
}

// countSkips counts the links that the rules refused, less so many queries that the history accepted.
func (p *openedPage) countSkips(content *pagelinks.List, accepted int) {
	for why, n := range content.Skips {
		if why == reason.Query {
			n -= uint64(accepted)
		}
		p.e.stats.Skipped.Add(why, int(n))
	}
}

func (p *openedPage) showRanking(r Ranking) {
	r.Browser, r.Access, r.Page, r.Taken = p.browser, p.client.Access, p.page, p.links
	for _, o := range p.e.cfg.RankObservers {
		o.Ranked(r)
	}
}

// Fetchable calls done with the first links, up to most, that the rules and their sites allow. A dry
// run first fetches the site's robots.txt, as a prefetch would, or it would promise hits that cannot be had.
func (e *Engine) Fetchable(links []pagelinks.Target, most int, done func([]weburl.URL)) {
	if e.cfg.DryRun && len(links) > 0 && e.ClosedGate(e.Now()) == reason.None {
		if _, known := e.robots.Lookup(links[0].URL); !known {
			kept := slices.Clone(links)
			e.robots.Fetch(links[0].URL, func(polite.Permission) { done(e.allowed(kept, most)) })
			return
		}
	}
	done(e.allowed(links, most))
}

func (e *Engine) allowed(links []pagelinks.Target, most int) []weburl.URL {
	urls := make([]weburl.URL, 0, most)
	for _, t := range links {
		if len(urls) == most {
			break
		}
		if e.SiteRefusal(t.URL) == reason.None && e.forbidden(t) == reason.None {
			urls = append(urls, t.URL)
		}
	}
	return urls
}

// Likeliest returns those that may be fetched among the best links, up to most, of a page that a
// client is about to open. It learns nothing and fetches nothing, so the page must have been read lately.
func (e *Engine) Likeliest(r httpcache.Request, most int) []weburl.URL {
	now := e.Now()
	content := e.freshLinks(r.URL, now).whole
	if content == nil {
		return nil
	}
	ranked := content.Links
	if h := e.cfg.History; h != nil {
		view := predict.View{Browser: views.BrowserOf(r.Client, r.Header.Get("User-Agent")), URL: r.URL, At: now}
		view.From = e.tracker.From(view.Browser, r.URL, r.Header.Get("Referer"), now)
		choices := h.Rank(h.Foresee(view), content)
		ranked = nil
		for _, c := range choices[:min(len(choices), most)] {
			// The history also offers pages that this one has no link to.
			if c.ByShape || slices.ContainsFunc(content.Links, func(t pagelinks.Target) bool { return t.URL == c.URL }) {
				ranked = append(ranked, c.Target)
			}
		}
	}
	return e.allowed(ranked[:min(len(ranked), most, e.cfg.LinksFor(r.URL))], most)
}

// schedule orders the chosen pages by probability over load time, which makes
// the expected wait least (Khan and Tao), and puts no child before its parent.
func (e *Engine) schedule(chosen []predict.Choice) []scheduled {
	all := make([]scheduled, len(chosen))
	for i := range chosen {
		c := &chosen[i]
		all[i] = scheduled{c, float64(c.Probability) / (baseLoadTime + e.loadTime(c.URL, unknownLoadTime)).Seconds()}
		if c.Parent == "" {
			continue
		}
		// A parent is likelier than its child, and so comes first.
		if parent := slices.IndexFunc(all[:i], func(s scheduled) bool { return s.URL == c.Parent }); parent >= 0 {
			all[i].urgency = min(all[i].urgency, all[parent].urgency)
		}
	}
	slices.SortStableFunc(all, func(a, b scheduled) int { return cmp.Compare(b.urgency, a.urgency) })
	return all
}

type scheduled struct {
	*predict.Choice
	urgency float64
}

func (e *Engine) loadTime(u weburl.URL, otherwise time.Duration) time.Duration {
	if took := e.loadTimes.Get(string(u)); took != nil {
		return *took
	}
	return e.hostLoadTime(u, otherwise)
}

func (e *Engine) hostLoadTime(u weburl.URL, otherwise time.Duration) time.Duration {
	if took := e.loadTimes.Get(u.Host()); took != nil {
		return *took
	}
	return otherwise
}

// recordLoadTime keeps a page's last time, and a moving average for its host.
func (e *Engine) recordLoadTime(u weburl.URL, took time.Duration) {
	*e.loadTimes.Ensure(string(u)) = took
	e.recordMeanTime(u.Host(), took)
}

func (e *Engine) recordMeanTime(key string, took time.Duration) {
	mean := e.loadTimes.Ensure(key)
	old := cmp.Or(*mean, took)
	*mean = old + (took-old)/4
}
