package pagelinks

import "github.com/catalyst/catalyst/parser"

// These limit the resources fetched for one page, besides its images.
const (
	maxStyles      = 64
	maxScripts     = 32
	maxBackgrounds = 5
	maxFonts       = 4
)

const kinds = parser.Font + 1

// Picker hands out targets while their kind has slots left.
type Picker struct {
	slots   [kinds]int
	waiting [kinds][]Target
}

// PickLinks returns a picker of the first n of links.
func PickLinks(links []Target, n int) *Picker {
	p := &Picker{}
	p.slots[Page], p.waiting[Page] = n, links
	return p
}

// PickResources returns a picker for one page, with slots for that many images.
func PickResources(images int) *Picker {
	return &Picker{slots: [kinds]int{
		parser.Image: images, parser.Style: maxStyles, parser.Script: maxScripts,
		parser.Background: min(images, maxBackgrounds), parser.Font: maxFonts,
	}}
}

// Offer queues resources behind those that are already waiting.
func (p *Picker) Offer(resources []Target) {
	for _, t := range resources {
		// A few spares take the slots that are given back.
		if len(p.waiting[t.Kind]) < 2*p.slots[t.Kind]+8 {
			if p.waiting[t.Kind] == nil {
				p.waiting[t.Kind] = make([]Target, 0, min(len(resources), p.slots[t.Kind]))
			}
			p.waiting[t.Kind] = append(p.waiting[t.Kind], t)
		}
	}
}

// Next takes a slot for the best waiting target. Resources that block rendering go before other resources.
func (p *Picker) Next() (Target, bool) {
	for _, kind := range [...]parser.Kind{Page, parser.Style, parser.Script, parser.Image, parser.Font, parser.Background} {
		if p.slots[kind] > 0 && len(p.waiting[kind]) > 0 {
			t := p.waiting[kind][0]
			p.slots[kind]--
			p.waiting[kind] = p.waiting[kind][1:]
			return t, true
		}
	}
	return Target{}, false
}

// GiveBack frees the slot of a target that was skipped after all.
func (p *Picker) GiveBack(kind parser.Kind) { p.slots[kind]++ }
