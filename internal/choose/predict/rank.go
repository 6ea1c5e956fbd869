package predict

import (
	"cmp"
	"math"
	"slices"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
	"github.com/catalyst/catalyst/parser"
)

// lookAhead looks beyond a page only if it is at least this likely.
const worthFollowing = 0.05

// leastLeft is the least probability that a click leads somewhere new.
const leastLeft = 0.05

// Choice is a page that the client may open.
type Choice struct {
	pagelinks.Target
	Probability float32
	ByShape     bool       // The rules refuse its query, but readers have opened pages of that shape.
	Parent      weburl.URL // Parent is the choice that leads here, if this is more than one click away.
}

// Rank returns the pages that reach Config.MinProbability, the likeliest first. It leaves out navigation until
// clicks speak for it. Links that the admin prefers are always included, and come before the rest.
func (h *History) Rank(p *Place, list *pagelinks.List) []Choice {
	if p.at.Unix() > h.now {
		h.setClock(p.at)
	}
	r := h.score(p, list)
	choices := make([]Choice, 0, len(r.candidates))
	for i := range r.candidates {
		c := &r.candidates[i]
		p.offered.add(c.id)
		if !r.unlikely(c) {
			choices = append(choices, Choice{Target: c.Target, Probability: c.share * r.reach, ByShape: r.queries[0] <= i && i < r.queries[1]})
		}
	}
	if h.cfg.Parts&PPM != 0 {
		choices = h.addMostOpened(h.lookAhead(choices, p, list), p, list)
	}
	choices = slices.DeleteFunc(choices, func(c Choice) bool {
		return float64(c.Probability) < h.cfg.MinProbability && c.Marks&parser.Preferred == 0
	})
	return ordered(choices)
}

// ordered returns the choices in the order that Rank promises. It sorts packed keys, which is cheaper
// than moving the choices.
func ordered(choices []Choice) []Choice {
	keys := make([]uint64, len(choices))
	for i, c := range choices {
		keys[i] = uint64(^math.Float32bits(c.Probability))<<32 | uint64(i)
		if c.Marks&parser.Preferred != 0 {
			keys[i] &^= 1 << 63
		}
	}
	slices.Sort(keys)
	sorted := make([]Choice, len(choices))
	for i, key := range keys {
		sorted[i] = choices[uint32(key)]
	}
	return sorted
}

// lookAhead adds the pages that are further clicks away, multiplying the probabilities along each path.
func (h *History) lookAhead(choices []Choice, p *Place, list *pagelinks.List) []Choice {
	next, start := len(choices), 0
	for range h.cfg.SearchDepth - 1 {
		level := choices[start:]
		start = len(choices)
		for _, parent := range level {
			if parent.Probability < worthFollowing {
				continue
			}
			after := h.get(afterPages.and(idOf(parent.URL)))
			if after == nil {
				continue
			}
			for _, e := range after.edges {
				chance := parent.Probability * e.weight / (after.total + 1)
				if _, offered := h.scratch.find(e.to); offered || chance < worthFollowing/10 {
					continue
				}
				if u := h.offerable(e.to, p, list); u != "" && !slices.ContainsFunc(choices[next:], func(c Choice) bool { return c.URL == u }) {
					choices = append(choices, Choice{Target: pagelinks.Target{URL: u}, Probability: chance, Parent: parent.URL})
				}
			}
		}
	}
	return choices
}

// addMostOpened adds the site's most opened pages for a page of which no link is known. They share the probability
// that the next page is none of those that followed it before.
func (h *History) addMostOpened(choices []Choice, p *Place, list *pagelinks.List) []Choice {
	site := h.get(onSite.and(p.site))
	if site == nil || len(h.scratch.links)+len(list.Skips) > 0 {
		return choices
	}
	left := float32(1)
	if len(choices) > 0 {
		left = max(1-h.scratch.reach, leastLeft)
	}
	for _, e := range site.edges {
		if u := h.offerable(e.to, p, list); u != "" && !slices.ContainsFunc(choices, func(c Choice) bool { return c.URL == u }) {
			choices = append(choices, Choice{Target: pagelinks.Target{URL: u}, Probability: left * e.weight / (site.total + 1)})
		}
	}
	return choices
}

// MostVisited returns the n pages that were chosen most, of those that may be
// offered to anyone. It takes time in proportion to the history.
func (h *History) MostVisited(n int) (pages []weburl.URL) {
	var all []*node
	for _, record := range h.nodes.All() {
		if p := record.page; p != nil && p.public && p.url != "" && !h.expired(record) {
			all = append(all, record)
		}
	}
	slices.SortStableFunc(all, func(a, b *node) int { return cmp.Compare(b.total, a.total) })
	for _, record := range all[:min(n, len(all))] {
		pages = append(pages, record.page.url)
	}
	return pages
}
