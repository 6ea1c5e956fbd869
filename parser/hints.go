package parser

import (
	"encoding/json"
	"slices"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// region returns the marks of the links inside n, given those of the links around it.
func region(n *html.Node, outer Mark) Mark {
	switch n.DataAtom {
	case atom.Nav, atom.Aside:
		return outer&^Main | Navigation
	case atom.Header, atom.Footer:
		if outer&Main == 0 { // An article's own header holds its headline, and is not navigation.
			return outer | Navigation
		}
	case atom.Main, atom.Article:
		if outer&Navigation == 0 {
			return outer | Main
		}
	case atom.Div, atom.Ul, atom.Section, atom.Td:
		for _, a := range n.Attr {
			switch {
			case a.Key != "role" && a.Key != "id" && a.Key != "class":
			case hasWord(a.Val, "navigation", "banner", "contentinfo", "nav", "navbar", "menu", "footer", "sidebar"):
				return outer&^Main | Navigation
			case outer&Navigation == 0 && hasWord(a.Val, "main", "main-content"):
				return outer | Main
			}
		}
	default:
	}
	return outer
}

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
