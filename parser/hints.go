package parser

import (
	"encoding/json"
	"slices"
	"strings"
)

func relMarks(rel string) (marks Mark) {
	if hasWord(rel, "next") {
		marks |= Next
	}
	if hasWord(rel, "prefetch", "prerender") {
		marks |= Hinted
	}
	return marks
}

func (p *page) hint(ref string, marks Mark) {
	const maxHints = 16
	if ref == "" || marks == 0 || len(p.doc.Hints) >= maxHints {
		return
	}
	if address, ok := p.resolve(ref, true); ok {
		p.doc.Hints = append(p.doc.Hints, Link{URL: address, Marks: marks})
	}
}

// listedHints reads the URLs that speculation rules name outright.
func (p *page) listedHints(script string) {
	if len(script) > maxRulesSize || !strings.Contains(script, `"urls"`) {
		return
	}
	type rule struct {
		URLs []string `json:"urls"`
	}
	var set struct {
		Prefetch  []rule `json:"prefetch"`
		Prerender []rule `json:"prerender"`
	}
	_ = json.Unmarshal([]byte(script), &set) // After an error, the part that was decoded is still used.
	for _, r := range slices.Concat(set.Prefetch, set.Prerender) {
		for _, ref := range r.URLs {
			p.hint(ref, Hinted)
		}
	}
}
