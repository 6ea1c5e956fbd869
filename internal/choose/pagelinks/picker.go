package pagelinks

import (
	"slices"

	"github.com/catalyst/catalyst/parser"
)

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
func PickLinks(links []Target, n int) (p Picker) {
	p.slots[Page], p.waiting[Page] = n, links
	return p
}

// PickResources returns a picker for one page, with slots for that many images.
func PickResources(images int) Picker {
	return Picker{slots: [kinds]int{
		parser.Image: images, parser.Style: maxStyles, parser.Script: maxScripts,
		parser.Background: min(images, maxBackgrounds), parser.Font: maxFonts,
	}}
}

// Offer queues resources behind those that are already waiting.
func (p *Picker) Offer(resources []Target) {
	const worthHolding = 256 // Waiting jobs must not hold on to a huge page.
	shared := len(resources) <= worthHolding
	for len(resources) > 0 {
		kind, alike := resources[0].Kind, 1
		for alike < len(resources) && resources[alike].Kind == kind {
			alike++
		}
		// A few spares take the slots that are given back.
		taken := max(min(alike, 2*p.slots[kind]+8-len(p.waiting[kind])), 0)
		if shared && len(p.waiting[kind]) == 0 {
			p.waiting[kind] = slices.Clip(resources[:taken])
		} else {
			p.waiting[kind] = append(p.waiting[kind], resources[:taken]...)
		}
		resources = resources[alike:]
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
