package predict

import (
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/parser"
)

const (
	// A link that the site calls the next, or hints at, counts as at this place or better, wherever it stands.
	hintedPlace = 10
	// Navigation that has been clicked takes a slot from this probability up.
	worthASlot = 0.02
)

// addLinks adds the page's links and hints as candidates. It places them tier by tier, and in page order within a tier.
func (h *History) addLinks(p *Place, list *pagelinks.List) {
	r := &h.scratch
	r.links = append(r.links[:0], list.Links...)
	for _, q := range list.Queries {
		if h.knows(q.Shape) {
			r.links = append(r.links, q.Target)
		}
	}
	r.queries = [2]int{len(list.Links), len(r.links)}
	r.worstTier = pagelinks.Tiers
	if h.cfg.Parts&Prior == 0 {
		for place, t := range r.links {
			r.add(t, idOf(t.URL), place)
		}
		return
	}
	r.links = append(r.links, list.Hints...)
	var next [pagelinks.Tiers + 1]int // next counts the next places in each tier.
	everywhere := h.onEveryPage(p.url)
	for i := range r.links {
		t := &r.links[i]
		if t.Role != pagelinks.NextPage && t.Role.Tier() < pagelinks.MenuTier && everywhere.has(t.URL) && !h.earnsItsPlace(t.URL) {
			t.Role = pagelinks.EveryPage
		}
		next[tierOf(*t)+1]++
		r.worstTier = min(r.worstTier, tierOf(*t))
	}
	for tier := range pagelinks.Tiers {
		next[tier+1] += next[tier]
	}
	// Menus are the way on from a home page, and from a page with nothing else.
	r.worstTier = max(r.worstTier, pagelinks.SidebarTier)
	if pagelinks.IsHome(p.url) {
		r.worstTier = max(r.worstTier, pagelinks.MenuTier)
	}
	for _, t := range r.links {
		tier := tierOf(t)
		place := next[tier]
		next[tier]++
		if t.Marks&(parser.Next|parser.Hinted) != 0 {
			place = min(place, hintedPlace)
		}
		e := &r.add(t, idOf(t.URL), place).features
		e[inMain], e[inNavigation] = one(t.Marks&parser.Main != 0 && tier <= pagelinks.PlainTier), one(tier >= pagelinks.MenuTier)
		e[relNext], e[hinted] = one(t.Marks&parser.Next != 0), one(t.Marks&parser.Hinted != 0)
	}
}

// earnsItsPlace reports whether u is clicked at least as often as the positions of its links predict.
func (h *History) earnsItsPlace(u weburl.URL) bool {
	n := h.get(idOf(u))
	return n != nil && n.page != nil && n.total >= n.page.expected
}

func tierOf(t pagelinks.Target) pagelinks.Tier {
	if t.Marks&(parser.Next|parser.Hinted) != 0 {
		return min(t.Role.Tier(), pagelinks.PlainTier)
	}
	return t.Role.Tier()
}

func one(is bool) float32 {
	if is {
		return 1
	}
	return 0
}

// unlikely reports whether a candidate is navigation that clicks have not spoken for. A slot is better left empty.
func (r *ranking) unlikely(c *candidate) bool {
	return tierOf(c.Target) > r.worstTier && c.Marks&parser.Preferred == 0 && (c.page == nil || c.share*r.reach < worthASlot)
}
