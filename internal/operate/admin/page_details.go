package admin

import "github.com/catalyst/catalyst/internal/option/gain"

// Details is what the status page shows. Its format may change, since the page comes from the same binary.
type Details struct {
	Report   *Status         `json:"report"`
	Heading  string          `json:"heading"`
	Verdict  string          `json:"verdict"`
	Rows     []Row           `json:"rows"`
	Notes    []string        `json:"notes"`
	Timeline []gain.Period   `json:"timeline"`
	Month    []gain.Period   `json:"month"`
	Sites    *Sites          `json:"sites"`
	Recent   []gain.Prefetch `json:"recent"`
	Controls []Control       `json:"controls"`
}

// Control is a setting that the page can change.
type Control struct {
	Name   string `json:"name"`
	Value  string `json:"value"`
	Usage  string `json:"usage"`
	Switch bool   `json:"switch"`
}

// Details returns the details that come from the report, worded as in Text.
func (r *Status) Details() *Details {
	return &Details{Report: r, Heading: r.heading(), Verdict: r.verdict(), Rows: r.rows(), Notes: r.Notes()}
}
