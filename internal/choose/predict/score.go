package predict

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

const (
	// Each prior is how many clicks the estimate so far is worth against the counts of a narrower context.
	sharedPrior  = 8
	deeperPrior  = 8
	profilePrior = 4
	pagePrior    = 3

	// discount is taken off a count of clicks, since a single one may be chance (absolute discounting).
	discount = 0.8

	// positionOffset flattens the lead that the first links have over the next.
	positionOffset = 3

	maxUnlinked = 32
	// unlinkedPosition is the link position assumed for a page that has no link.
	unlinkedPosition = 200
)

type candidate struct {
	pagelinks.Target
	id         id
	page       *page
	features   features
	byPosition float32 // byPosition is the probability by position alone.
	estimate   float32 // estimate is the probability by the counts so far, times ranking.scale.
	share      float32 // share is the final probability among the candidates.
}

// ranking is the working space for one page. It is reused, so scoring allocates little.
type ranking struct {
	links        []pagelinks.Target
	queries      [2]int         // The links from the first index up to the second have queries of a learned shape.
	disclosed    bool           // The ranking must not depend on which other pages anyone has opened.
	worstTier    pagelinks.Tier // Links in a worse tier need clicks before they are offered.
	candidates   []candidate
	slots        []int32 // slots is an open-addressed hash table of the candidates' indices, plus one.
	scale        float32
	reach        float32 // reach is the probability that the next page is a candidate at all.
	chosenChance float32
}

func (r *ranking) slot(x id) *int32 {
	mask := id(len(r.slots) - 1)
	i := x & mask
	for r.slots[i] != 0 && r.candidates[r.slots[i]-1].id != x {
		i = (i + 1) & mask
	}
	return &r.slots[i]
}

func (r *ranking) find(x id) (int, bool) {
	at := *r.slot(x)
	return int(at) - 1, at != 0
}

func (r *ranking) add(t pagelinks.Target, x id, place int) *candidate {
	r.candidates = append(r.candidates, candidate{Target: t, id: x, byPosition: byPosition(place)})
	*r.slot(x) = int32(len(r.candidates))
	c := &r.candidates[len(r.candidates)-1]
	c.features[position] = log(c.byPosition)
	return c
}

// ChanceByPosition returns the probability of a click on the link at a place, from zero, if nothing else is known.
func ChanceByPosition(place, links int) float32 {
	return byPosition(place) / log((float32(max(links, place+1))+positionOffset-0.5)/(positionOffset-0.5))
}

func byPosition(place int) float32 { return 1 / float32(place+positionOffset) }

func log(x float32) float32 { return float32(math.Log(float64(x))) }

// score returns the candidates at a place, with their shares.
func (h *History) score(p *Place, list *pagelinks.List) *ranking {
	r := &h.scratch
	slots := 1 << bits.Len(uint(2*(len(list.Links)+len(list.Queries)+len(list.Hints)+maxUnlinked)))
	r.candidates, r.slots, r.reach = r.candidates[:0], slices.Grow(r.slots[:0], slots)[:slots], 1
	clear(r.slots)
	h.addLinks(p, list)

	var shared []*node
	if h.cfg.Parts&PPM != 0 {
		for _, key := range p.contexts(h.cfg.PrefixDepth) {
			shared = append(shared, h.get(key))
		}
	}
	profile := func(kind, owner, about id) *node {
		if h.cfg.Parts&Profiles == 0 || owner == 0 {
			return nil
		}
		return h.get(kind.and(owner).and(about))
	}
	group, client := profile(ownerAfter, p.group, p.path[0]), profile(ownerAfter, p.client, p.path[0])
	for _, n := range slices.Concat([]*node{client, group}, shared[:min(len(shared), 1)]) {
		h.addUnlinked(p, list, n)
	}

	h.firstEstimate()
	for depth, n := range shared {
		r.refine(n, min(afterOne+depth, afterMore), [...]float32{sharedPrior, deeperPrior}[min(depth, 1)])
	}
	r.refine(group, groupEdge, profilePrior)
	r.refine(client, clientEdge, profilePrior)
	r.tally(profile(ownerOnSite, p.group, p.site), groupNode)
	r.tally(profile(ownerOnSite, p.client, p.site), clientNode)
	if h.cfg.Parts&Visit != 0 {
		h.addVisitEvidence(p)
	}
	r.softmax(&h.weights[p.stage()])
	return r
}

// addUnlinked adds the pages that followed this one though it has no link to them.
func (h *History) addUnlinked(p *Place, list *pagelinks.List, after *node) {
	if after == nil {
		return
	}
	r := &h.scratch
	var missing []edge
	for _, e := range after.edges {
		if _, offered := r.find(e.to); !offered {
			missing = append(missing, e)
		}
	}
	slices.SortStableFunc(missing, func(a, b edge) int { return cmp.Compare(b.weight, a.weight) })
	for _, e := range missing {
		if len(r.candidates) >= len(r.links)+maxUnlinked {
			return
		}
		if u := h.offerable(e.to, p, list); u != "" {
			r.add(pagelinks.Target{URL: u}, e.to, unlinkedPosition).features[unlinked] = 1
		}
	}
}

// offerable returns the URL of a page if the history may offer it at p without a link, and "" otherwise.
func (h *History) offerable(x id, p *Place, list *pagelinks.List) weburl.URL {
	n := h.get(x)
	if n == nil || n.page == nil || n.page.url == "" || x == p.path[0] || !n.page.public && !slices.Contains(n.page.witnesses, p.client) {
		return ""
	}
	u := n.page.url
	if !h.allows(n, p) || list.Closed() || list.Excluded.Against(u) != reason.None {
		return ""
	}
	return u
}

// allows applies the link rules to a page's URL. They are costly, and a site's most opened pages come up at each
// page view, so a pass is remembered.
func (h *History) allows(n *node, from *Place) bool {
	sameSite := n.site == from.site
	if sameSite && n.page.passed == h.settings {
		return true
	}
	allowed := h.Page(n.page.url, from.url.Site()) == reason.None
	// A query may have passed by its shape, which the history can forget.
	if _, hasQuery := n.page.url.Query(); allowed && sameSite && !hasQuery {
		n.page.passed = h.settings
	}
	return allowed
}

// firstEstimate estimates each candidate's probability from its position and from how often its page is
// chosen anywhere.
func (h *History) firstEstimate() {
	r := &h.scratch
	var positions float32
	r.scale = 0
	for i := range r.candidates {
		c := &r.candidates[i]
		positions += c.byPosition
		c.estimate = c.byPosition
		if n := h.get(c.id); h.cfg.Parts&Prior != 0 && n != nil && n.page != nil && c.features[unlinked] == 0 {
			later := max(n.total-1, 0) // A page has no record until its first click, so that one is no evidence.
			factor := (later + pagePrior) / (n.page.expected + pagePrior)
			c.page, c.features[favoured], c.features[popular] = n.page, log(factor), log(1+later)
			c.estimate *= factor
		}
		r.scale += c.estimate
	}
	for i := range r.candidates {
		r.candidates[i].byPosition /= positions
	}
}

// refine updates the estimate with the counts of a context.
func (r *ranking) refine(n *node, kind int, prior float32) {
	if n == nil {
		return
	}
	var known float32
	for _, e := range n.edges {
		if i, ok := r.find(e.to); ok {
			c := &r.candidates[i]
			weight := e.weight
			if kind < groupEdge { // In a profile, even one click says much.
				weight = max(weight-discount, weight/10)
			}
			gain := weight * r.scale / prior
			c.features[kind] += log(1 + gain/c.estimate)
			c.estimate += gain
			known += e.weight
		}
	}
	r.scale *= 1 + known/prior
	if kind == afterOne {
		r.reach = (known + 1) / (n.total + 1)
	}
}

// tally adds a context's counts as evidence without changing the estimate. The learned weights decide
// what they are worth.
func (r *ranking) tally(n *node, kind int) {
	if n == nil {
		return
	}
	for _, e := range n.edges {
		if i, ok := r.find(e.to); ok {
			r.candidates[i].features[kind] += log(1 + max(e.weight-discount, 0))
		}
	}
}

func (h *History) addVisitEvidence(p *Place) {
	r := &h.scratch
	for _, x := range p.seen {
		if i, ok := r.find(x); ok {
			r.candidates[i].features[seen] = 1
		}
	}
	for i := range r.candidates {
		if c := &r.candidates[i]; p.passed.has(c.id) {
			c.features[passed] = 1
		}
	}
	r.tally(h.get(laterThan.and(p.path[0])), laterThanThis)
	for _, earlier := range p.path[1:] {
		if earlier != 0 {
			r.tally(h.get(laterThan.and(earlier)), laterThanEarlier)
		}
	}
}

func (r *ranking) softmax(weights *features) {
	best := float32(math.Inf(-1))
	for i := range r.candidates {
		c := &r.candidates[i]
		c.share = 0
		for f, x := range &c.features {
			c.share += weights[f] * x
		}
		best = max(best, c.share)
	}
	var sum float32
	for i := range r.candidates {
		c := &r.candidates[i]
		c.share = float32(math.Exp(float64(c.share - best)))
		sum += c.share
	}
	for i := range r.candidates {
		r.candidates[i].share /= sum
	}
}
