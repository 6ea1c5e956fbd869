package gain

import (
	"github.com/catalyst/catalyst/internal/base/figure"
	"github.com/catalyst/catalyst/internal/base/httpcache"
	"github.com/catalyst/catalyst/internal/engine"
)

// linkShares says what the engine would fetch for a link, in shares of a page.
type linkShares struct {
	page  float64 // page is paid unless the link was fetched lately for any client.
	copy  float64 // copy is paid unless a copy is waiting for this client.
	trial float64 // trial is paid once per page view, however many links it takes.
}

// linkShares assumes that the linked pages are like the site's last one.
func (s *site) linkShares(access httpcache.Access, level httpcache.ServeOnce, hasResources bool) linkShares {
	switch given := s.gives(access, level); {
	case s.page.needs == httpcache.OncePrivate && level < httpcache.OncePrivate:
		// The page's links would be unknown.
		return linkShares{}
	case given && !s.page.shared():
		return linkShares{copy: 1}
	case given || hasResources:
		return linkShares{page: 1}
	default:
		return linkShares{trial: engine.TrialShare}
	}
}

// unreadPrivate records the view of a page that only --serve-once private would read. Its links are unknown,
// so that level is charged as if each were new.
func (c *curve) unreadPrivate(v engine.Ranking) {
	c.rankings.Put(view{v.Browser, hash(v.Page)}, &ranking{unread: true})
	s := c.model.site(v.Page.Site())
	shares := s.linkShares(v.Access, httpcache.OncePrivate, false)
	cost := (shares.page + shares.copy) * (s.pageBytes.value() + s.resourceUse(c.model.cfg.imagesFor(v.Page))[presentImages])
	for rank := range MaxLinks {
		c.Levels[httpcache.OncePrivate].Steps[rank].Fetched += cost
	}
}

// Level is what one setting of --serve-once would bring, with the present number of links.
type Level struct {
	ServeOnce string `json:"serve_once"`
	// Allowed is the share of clicks whose page could be served to the client if it were fetched.
	Allowed      float64 `json:"allowed"`
	Gained       float64 `json:"gained"` // See Point.Gained.
	TrafficRatio float64 `json:"traffic_ratio"`
	// Guessed is set if some clicks came from private pages that were not read. They are assumed to be
	// covered as often as other clicks, or always if there are no others.
	Guessed bool `json:"guessed"`
}

func (c *curve) levels() (all []Level) {
	for level := range httpcache.OnceLevels {
		p := c.points(level)[min(max(c.model.cfg.Links, 1), MaxLinks)-1]
		l := Level{level.String(), figure.Ratio(c.Levels[level].Allowed, c.Clicks), p.Gained, p.TrafficRatio, false}
		if level == httpcache.OncePrivate && c.Unread > 0 {
			coverage := 1.0
			if c.Ranked > 0 {
				coverage = p.Covered * c.Clicks / c.Ranked
			}
			l.Gained, l.Guessed = l.Gained+coverage*figure.Ratio(c.Unread, c.Clicks), true
		}
		all = append(all, l)
	}
	return all
}
