package predict

import (
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

// RankDisclosed is like Rank, for a ranking that the client will see. It has only the page's links, and other clients'
// clicks count only for the pages that are common, so that the order gives nobody away.
func (h *History) RankDisclosed(p *Place, list *pagelinks.List, common func(weburl.URL) bool) []Choice {
	r := &h.scratch
	r.disclosed = true
	h.score(p, list)
	r.disclosed = false
	r.candidates, r.reach = r.candidates[:len(r.links)], 1
	for i := range r.candidates {
		if c := &r.candidates[i]; !common(c.URL) {
			c.page = nil
			for _, kind := range [...]int{favoured, popular, afterOne, afterTwo, afterMore, laterThanThis, laterThanEarlier, groupEdge, groupNode} {
				c.evidence[kind] = 0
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
