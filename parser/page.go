package parser

import (
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// page is the state of one walk over a tree.
type page struct {
	*collector
	signs      signs
	marks      Mark                // marks apply to every link.
	selected   map[*html.Node]Mark // selected has the marks that the admin's selectors give.
	excluded   map[*html.Node]Mark // excluded has those of the page's own speculation rules.
	hiding     hiding
	exclusions exclusions
	scripted   bool
	outline    outline
	at         int // at is the place in outline of the next element.
	pager      pager
}

// walk reads the links and resources under an element, whose region its children inherit.
func (p *page) walk(parent *html.Node, outer region) {
	for n := range parent.ChildNodes() {
		if n.Type != html.ElementNode || n.DataAtom == atom.Template {
			continue
		}
		inner, size := outer, &p.outline.extents[p.at]
		p.at++
		if size.links > 0 {
			inner.enter(n, size, &p.outline)
			inner.marks |= p.selected[n] | p.excluded[n] | marksOf(n, p.signs.inherited)
		}
		if p.hiding.hides(n) && (!p.scripted || !p.awaitsScript(n, size)) {
			inner.marks |= Hidden
		}
		if n.DataAtom == atom.A || n.DataAtom == atom.Area {
			p.anchor(n, size, inner)
		} else {
			p.inline(n)
		}
		if style := attr(n, "style"); inner.marks&Hidden == 0 && strings.Contains(style, "(") {
			p.styleAttribute(style)
		}
		if ref := attr(n, "data-bg"); inner.marks&Hidden == 0 && strings.Contains(ref, "/") && !strings.ContainsAny(ref, "({") {
			p.resource(Resource{URL: ref, Kind: Image}) // A script makes this the element's background.
		}
		p.walk(n, inner)
	}
}

func lookup(n *html.Node, key string) (string, bool) {
	for _, a := range n.Attr {
		if a.Key == key {
			return a.Val, true
		}
	}
	return "", false
}

func attr(n *html.Node, key string) string {
	value, _ := lookup(n, key)
	return value
}

func has(n *html.Node, key string) bool {
	_, ok := lookup(n, key)
	return ok
}

// keyword returns an attribute whose case and padding do not matter.
func keyword(n *html.Node, key string) string {
	return strings.ToLower(strings.TrimSpace(attr(n, key)))
}

// hasWord reports whether a space-separated list holds one of words, in any case.
func hasWord(list string, words ...string) bool {
	for field := range strings.FieldsSeq(list) {
		for _, word := range words {
			if strings.EqualFold(field, word) {
				return true
			}
		}
	}
	return false
}

// content returns the text of a script or style element.
func content(n *html.Node) string {
	if n.FirstChild == nil || n.FirstChild.Type != html.TextNode {
		return ""
	}
	return n.FirstChild.Data
}
