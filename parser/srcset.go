package parser

import (
	"cmp"
	"strings"
)

const spaces = " \t\n\r\f"

// candidate is one image of a srcset. It has a density or a width.
type candidate struct {
	ref            string
	density, width float64
}

// imageSet is the images that one element offers.
type imageSet struct {
	candidates   []candidate
	sizes, media string
}

func newImageSet(srcset, sizes, src string) imageSet {
	set, byWidth := imageSet{sizes: strings.ToLower(sizes)}, false
	for rest := strings.TrimLeft(srcset, spaces+","); rest != "" &&
		len(set.candidates) < maxCandidates; rest = strings.TrimLeft(rest, spaces+",") {
		// A URL may hold commas. Only a comma at its end separates candidates.
		ref, descriptor := rest, ""
		if end := strings.IndexAny(rest, spaces); end >= 0 {
			ref = rest[:end]
		}
		rest = rest[len(ref):]
		if !strings.HasSuffix(ref, ",") {
			descriptor, rest, _ = strings.Cut(rest, ",")
		}
		ref, descriptor = strings.TrimRight(ref, ","), cmp.Or(strings.TrimSpace(descriptor), "1x")
		if density, ok := number(descriptor, "x"); ok {
			set.candidates = append(set.candidates, candidate{ref: ref, density: density})
		} else if width, ok := number(descriptor, "w"); ok {
			set.candidates, byWidth = append(set.candidates, candidate{ref: ref, width: width}), true
		}
	}
	if src != "" && !byWidth {
		set.candidates = append(set.candidates, candidate{ref: src, density: 1})
	}
	return set
}

// choose returns the least dense candidate that is sharp on s, or else the densest.
func (set imageSet) choose(s screen) (best string) {
	if set.media != "" && !s.matches(set.media) {
		return ""
	}
	slot, bestDensity := s.slotWidth(set.sizes), 0.0
	for _, c := range set.candidates {
		density := c.density + c.width/slot
		if bestDensity < s.density && density > bestDensity || density >= s.density && density < bestDensity {
			best, bestDensity = c.ref, density
		}
	}
	return best
}

// slotWidth evaluates a sizes attribute. What it cannot read counts as the whole screen.
func (s screen) slotWidth(sizes string) float64 {
	for sizes != "" {
		var size string
		size, sizes = cutAtComma(sizes)
		size = strings.TrimSpace(size)
		split := lengthStart(size)
		if size == "auto" || size == "" || !s.matches(size[:split]) {
			continue
		}
		if width, ok := s.calculate(size[split:], 0); ok && width > 0 {
			return width
		}
		break
	}
	return s.width
}

// lengthStart returns where the length starts in an entry such as "(min-width: 60em) calc(50vw - 2em)".
func lengthStart(size string) int {
	if !strings.HasSuffix(size, ")") {
		return strings.LastIndexAny(size, spaces+")") + 1
	}
	start := len(size)
	for _, function := range [...]string{"calc(", "min(", "max("} {
		if i := strings.Index(size, function); i >= 0 {
			start = min(start, i)
		}
	}
	return start
}

// cutAtComma is strings.Cut for the first comma that no bracket encloses.
func cutAtComma(text string) (before, after string) {
	depth := 0
	for i := range len(text) {
		switch {
		case text[i] == '(':
			depth++
		case text[i] == ')':
			depth--
		case depth <= 0 && text[i] == ',':
			return text[:i], text[i+1:]
		}
	}
	return text, ""
}
