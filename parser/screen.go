package parser

import (
	"math"
	"strconv"
	"strings"
)

// Screens is how many screens an image is chosen for. The first is a small desktop's, for which all else is read,
// and the last a phone's.
const Screens = 6

// screen is a browser's window, in CSS pixels, and its device pixels for each of them.
type screen struct{ width, height, density float64 }

func screens() [Screens]screen {
	return [...]screen{desktop(), {1920, 950, 1}, {1536, 730, 1.25}, {1280, 600, 1.5}, {1440, 800, 2}, {390, 700, 3}}
}

func desktop() screen { return screen{1280, 720, 1} }

func mediaMatches(list string) bool { return list == "" || desktop().matches(list) }

func pixels(value string) (float64, bool) { return desktop().pixels(value) }

// matches evaluates a media query list.
func (s screen) matches(list string) bool {
	for query := range strings.SplitSeq(strings.ToLower(list), ",") {
		query, negated := strings.CutPrefix(strings.TrimSpace(query), "not ")
		matches := true
		for term := range strings.SplitSeq(strings.TrimPrefix(query, "only "), " and ") {
			matches = matches && s.termMatches(strings.Trim(term, spaces+"()"))
		}
		if matches != negated {
			return true
		}
	}
	return false
}

func (s screen) termMatches(term string) bool {
	i := strings.IndexAny(term, ":<>")
	if i < 0 {
		return term == "" || term == "all" || term == "screen"
	}
	feature, value := strings.TrimSpace(term[:i]), strings.Trim(term[i+1:], spaces+"=")
	var actual float64
	switch feature[strings.LastIndexByte(feature, '-')+1:] {
	case "width":
		actual = s.width
	case "height":
		actual = s.height
	case "resolution", "ratio":
		actual = s.density
	default:
		if s.width < s.height {
			return hasWord(value, "portrait", "light", "no-preference", "coarse")
		}
		return hasWord(value, "landscape", "light", "no-preference", "hover", "fine")
	}
	limit, ok := s.pixels(value)
	if term[i] == '>' || strings.Contains(feature, "min-") {
		return ok && actual >= limit
	}
	return ok && actual <= limit
}

// pixels reads a CSS length or resolution, or a bare number.
func (s screen) pixels(value string) (float64, bool) {
	if value == "" || value[0] > '9' {
		return 0, false
	}
	for _, unit := range [...]struct {
		name  string
		scale float64
	}{{"", 1}, {"px", 1}, {"em", 16}, {"rem", 16}, {"pt", 4.0 / 3}, {"vw", s.width / 100}, {"vh", s.height / 100}, {"dppx", 1}, {"x", 1},
		{"dpi", 1.0 / 96}} {
		if n, ok := number(value, unit.name); ok {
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
