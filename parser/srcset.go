package parser

import (
	"math"
	"strconv"
	"strings"
)

// Pages are assumed to be shown on a screen of this size, at one device pixel per CSS pixel.
const (
	screenWidth  = 1280
	screenHeight = 720
)

const spaces = " \t\n\r\f"

// chooseCandidate returns the least dense candidate that is sharp on the
// screen, or else the densest.
func chooseCandidate(srcset, sizes, src string) string {
	if srcset == "" {
		return src
	}
	slot := slotWidth(sizes)
	best, bestDensity, byWidth := "", 0.0, false
	offer := func(ref string, density float64) {
		if bestDensity < 1 && density > bestDensity || density >= 1 && density < bestDensity {
			best, bestDensity = ref, density
		}
	}
	for rest := srcset; ; {
		rest = strings.TrimLeft(rest, spaces+",")
		if rest == "" {
			break
		}
		// A URL may hold commas. Only a comma at its end separates candidates.
		ref, descriptor := rest, ""
		if end := strings.IndexAny(rest, spaces); end >= 0 {
			ref = rest[:end]
		}
		rest = rest[len(ref):]
		if !strings.HasSuffix(ref, ",") {
			descriptor, rest, _ = strings.Cut(rest, ",")
		}
		ref, descriptor = strings.TrimRight(ref, ","), strings.TrimSpace(descriptor)
		if descriptor == "" {
			offer(ref, 1)
		} else if density, ok := number(descriptor, "x"); ok {
			offer(ref, density)
		} else if width, ok := number(descriptor, "w"); ok {
			byWidth = true
			offer(ref, width/slot)
		}
	}
	if src != "" && !byWidth {
		offer(src, 1)
	}
	return best
}

// slotWidth evaluates a sizes attribute. What it cannot read, such as calc(),
// counts as the whole screen.
func slotWidth(sizes string) float64 {
	for size := range strings.SplitSeq(strings.ToLower(sizes), ",") {
		size, _, calculated := strings.Cut(strings.TrimSpace(size), "calc(")
		split := len(size)
		if !calculated {
			split = strings.LastIndexAny(size, spaces+")") + 1
		}
		if size == "auto" || !mediaMatches(size[:split]) {
			continue
		}
		if width, ok := pixels(size[split:]); ok && width > 0 {
			return width
		}
		break
	}
	return screenWidth
}

// mediaMatches evaluates a media query list for the screen.
func mediaMatches(list string) bool {
	for query := range strings.SplitSeq(strings.ToLower(list), ",") {
		query, negated := strings.CutPrefix(strings.TrimSpace(query), "not ")
		matches := true
		for term := range strings.SplitSeq(strings.TrimPrefix(query, "only "), " and ") {
			matches = matches && termMatches(strings.Trim(term, spaces+"()"))
		}
		if matches != negated {
			return true
		}
	}
	return false
}

func termMatches(term string) bool {
	i := strings.IndexAny(term, ":<>")
	if i < 0 {
		return term == "" || term == "all" || term == "screen"
	}
	feature, value := strings.TrimSpace(term[:i]), strings.Trim(term[i+1:], spaces+"=")
	var actual float64
	switch feature[strings.LastIndexByte(feature, '-')+1:] {
	case "width":
		actual = screenWidth
	case "height":
		actual = screenHeight
	case "resolution", "ratio":
		actual = 1
	default:
		return hasWord(value, "landscape", "light", "no-preference", "hover", "fine")
	}
	limit, ok := pixels(value)
	if term[i] == '>' || strings.Contains(feature, "min-") {
		return ok && actual >= limit
	}
	return ok && actual <= limit
}

// pixels reads a CSS length or resolution, or a bare number.
func pixels(s string) (float64, bool) {
	if s == "" || s[0] > '9' {
		return 0, false
	}
	for _, unit := range [...]struct {
		name  string
		scale float64
	}{{"", 1}, {"px", 1}, {"em", 16}, {"rem", 16}, {"pt", 4.0 / 3}, {"vw", screenWidth / 100.0}, {"dppx", 1}, {"dpi", 1.0 / 96}} {
		if n, ok := number(s, unit.name); ok {
			return n * unit.scale, true
		}
	}
	return 0, false
}

func number(s, unit string) (float64, bool) {
	digits, ok := strings.CutSuffix(s, unit)
	// Checking first avoids an error from ParseFloat, which would allocate.
	if !ok || digits == "" || len(digits) > 20 || strings.Trim(digits, "-.0123456789") != "" {
		return 0, false
	}
	n, err := strconv.ParseFloat(digits, 64)
	return n, err == nil && !math.IsInf(n, 0)
}
