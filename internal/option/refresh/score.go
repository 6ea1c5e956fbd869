package refresh

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

// Score says how much an object deserves to be kept fresh, given its requests
// a second and its lifetime in seconds.
type Score func(rate, lifetime float64) float64

// ParseScore reads the name of one of the criteria of Jiang, Wu and Shu.
func ParseScore(name string) (Score, error) {
	switch name {
	case "popularity":
		return func(rate, _ float64) float64 { return rate }, nil
	case "lifetime":
		return func(_, lifetime float64) float64 { return lifetime }, nil
	case "good-fetch":
		// The score is the chance of a request before the object goes stale.
		return func(rate, lifetime float64) float64 { return -math.Expm1(-rate * lifetime) }, nil
	case "apl":
		name += ":1"
	}
	text, isAPL := strings.CutPrefix(name, "apl:")
	if n, err := strconv.ParseFloat(text, 64); isAPL && err == nil && n > 0 && n <= 10 {
		return func(rate, lifetime float64) float64 { return math.Pow(rate, n) * lifetime }, nil
	}
	return nil, errors.New("use popularity, lifetime, good-fetch, apl, or apl:N with N above 0 and up to 10")
}
