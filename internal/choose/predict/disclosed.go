package predict

import (
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

// Targets returns the links of a ranking, in its order.
func Targets(ranking []Choice) (links []pagelinks.Target) {
	for _, c := range ranking {
		links = append(links, c.Target)
	}
	return links
}

// RankDisclosed is like Rank, for a ranking that the client will see. It has only the page's links, and clicks
// count only for the pages that are common, so that the order gives nobody away. The client's own profile does not count
// at all, since it is that of everyone at the address.
func (h *History) RankDisclosed(p *Place, list *pagelinks.List, common func(weburl.URL) bool) []Choice {
	r := &h.scratch
	r.disclosed = true
	h.score(p, list)
	r.disclosed = false
	r.candidates, r.reach = r.candidates[:len(r.links)], 1
	for i := range r.candidates {
		c := &r.candidates[i]
		c.features[clientEdge], c.features[clientNode] = 0, 0
		if !common(c.URL) {
			c.page = nil
			for _, kind := range [...]int{favoured, popular, afterOne, afterTwo, afterMore, laterThanThis, laterThanEarlier, groupEdge, groupNode} {
				c.features[kind] = 0
			}
		}
	}
	r.softmax(&h.weights[p.stage()])
	var choices []Choice
	for i := range r.candidates {
		if c := &r.candidates[i]; !r.unlikely(c) {
			choices = append(choices, Choice{Target: c.Target, Probability: c.share})
		}
	}
	return ordered(choices)
}
