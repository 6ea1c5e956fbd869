package polite

import (
	"bytes"
	"encoding/json"
	"strconv"

	"github.com/catalyst/catalyst/internal/fetch/request"
)

// adviceType is the only media type under which traffic advice counts.
const adviceType = "application/trafficadvice+json"

// parseAdvice returns the share of its prefetches, from 0 to 1, that a site's
// /.well-known/traffic-advice lets catalyst make.
func parseAdvice(body []byte) float64 {
	var entries []struct {
		Agent    string          `json:"user_agent"`
		Disallow bool            `json:"disallow"`
		Fraction json.RawMessage `json:"fraction"`
	}
	// A field of the wrong type is skipped, and the rest still counts.
	_ = json.Unmarshal(bytes.TrimPrefix(body, []byte("\ufeff")), &entries)
	for _, name := range []string{request.Agent, "prefetch-proxy", "*"} {
		for _, e := range entries {
			switch fraction, notNumber := strconv.ParseFloat(string(e.Fraction), 64); {
			case e.Agent != name:
			case e.Disallow:
				return 0
			case notNumber == nil && fraction >= 0 && fraction <= 1:
				return fraction
			default:
				return 1
			}
		}
	}
	return 1
}
