package predict

import (
	"cmp"
	"math"
	"slices"

	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/internal/choose/pagelinks"
)

// Explained is a choice, with the evidence that moved it, the strongest first.
type Explained struct {
	URL         weburl.URL `json:"url"`
	Probability float32    `json:"probability"`
	Sources     []string   `json:"sources"`
	Role        string     `json:"role,omitempty"`     // A page that has no link has no role.
	Unlikely    bool       `json:"unlikely,omitempty"` // Rank leaves it out, as navigation that is not clicked.
}

// Explain is like Rank, but also names the evidence behind each choice, and ends with the navigation that Rank leaves out.
func (h *History) Explain(p *Place, list *pagelinks.List) []Explained {
	all, r := []Explained{}, &h.scratch
	explain := func(i int) Explained {
		c := &r.candidates[i]
		e := Explained{URL: c.URL, Probability: c.share * r.reach, Sources: sources(&c.features, &h.weights[p.stage()]), Unlikely: r.unlikely(c)}
		if c.features[unlinked] == 0 {
			e.Role = c.Role.String()
		}
		return e
	}
	for _, choice := range h.Rank(p, list) {
		e := Explained{URL: choice.URL, Probability: choice.Probability, Sources: []string{"clicks from " + string(choice.Parent)}}
		if i, ok := r.find(idOf(choice.URL)); ok {
			e = explain(i)
		} else if choice.Parent == "" {
			e.Sources = []string{source(popular), source(unlinked)}
		}
		if choice.ByShape {
			e.Sources = append(e.Sources, "a query like those that readers open")
		}
		all = append(all, e)
	}
	for i := range r.candidates {
		if r.unlikely(&r.candidates[i]) {
			all = append(all, explain(i))
		}
	}
	return all
}

func sources(e, weights *features) (names []string) {
	const notable = 0.1
	strength := func(kind int) float64 { return math.Abs(float64(weights[kind] * e[kind])) }
	var order []int
	for kind := position + 1; kind < kinds; kind++ {
		order = append(order, kind)
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(strength(b), strength(a)) })
	for _, kind := range order {
		if strength(kind) >= notable && !slices.Contains(names, source(kind)) {
			names = append(names, source(kind))
		}
	}
	return append(names, source(position))
}
