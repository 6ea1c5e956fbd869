package pagelinks

import (
	"slices"

	"github.com/catalyst/catalyst/internal/base/reason"
	"github.com/catalyst/catalyst/internal/base/weburl"
	"github.com/catalyst/catalyst/parser"
)

// Screen is one of the parser's screens. The zero value is a small desktop's.
type Screen uint8

// Phone is the screen of a phone.
const Phone Screen = parser.Screens - 1

// Variants is the URLs that the screens take for one image.
type Variants struct {
	Resource int // Resource is the image's place in List.Resources.
	URLs     [parser.Screens]weburl.URL
}

// ResourcesFor returns the resources that a browser with that screen loads.
func (list *List) ResourcesFor(s Screen) []Target {
	if s == 0 || len(list.Variants) == 0 {
		return list.Resources
	}
	resources := slices.Clone(list.Resources)
	for _, v := range list.Variants {
		resources[v.Resource].URL = v.URLs[s]
	}
	return resources
}

// Image returns the place of an image among those of the page, in any of its variants, and whether it is marked as lazy.
// The place is -1 if the list lacks the image, or is nil.
func (list *List) Image(u weburl.URL) (place int, lazy bool) {
	if list == nil {
		return -1, false
	}
	at := slices.IndexFunc(list.Resources, func(t Target) bool { return t.URL == u })
	for i := 0; at < 0 && i < len(list.Variants); i++ {
		if slices.Contains(list.Variants[i].URLs[:], u) {
			at = list.Variants[i].Resource
		}
	}
	if at < 0 || list.Resources[at].Kind != parser.Image {
		return -1, false
	}
	for _, t := range list.Resources[:at] {
		if t.Kind == parser.Image {
			place++
		}
	}
	return place, list.Resources[at].Marks&parser.Lazy != 0
}

// variants keeps the first screen's URL where the rules refuse another's.
func (e Extractor) variants(resources []Target, byURL map[string][parser.Screens]string) (all []Variants) {
	for i, t := range resources {
		urls, varies := byURL[string(t.URL)]
		if !varies {
			continue
		}
		v := Variants{Resource: i}
		checked := map[string]weburl.URL{string(t.URL): t.URL}
		for s, address := range urls {
			if checked[address] == "" {
				checked[address] = weburl.URL(address)
				if e.Rules.Resource(checked[address]) != reason.None {
					checked[address] = t.URL
				}
			}
			v.URLs[s] = checked[address]
		}
		all = append(all, v)
	}
	return all
}
