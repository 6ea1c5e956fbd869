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
	around     []ancestor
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
		if inner.marks&Hidden == 0 {
			p.backgrounds(n)
		}
		p.walk(n, inner)
	}
}

// ancestor is an element around the one that walkResources has come to.
type ancestor struct {
	node           *html.Node
	place          int // place is the element's in the outline.
	judged, hidden bool
}

// walkResources finds the same resources as walk. Only a background depends on whether its element is hidden, so that is
// worked out only for the elements around one.
func (p *page) walkResources(root, parent *html.Node) {
	for n := range parent.ChildNodes() {
		if n.Type != html.ElementNode || n.DataAtom == atom.Template {
			continue
		}
		p.around = append(p.around, ancestor{node: n, place: p.at})
		p.at++
		p.inline(n)
		if (strings.Contains(attr(n, "style"), "(") || has(n, "data-bg")) && !p.anyHidden(root, p.around) {
			p.backgrounds(n)
		}
		p.walkResources(root, n)
		p.around = p.around[:len(p.around)-1]
	}
}

// anyHidden reports whether one of the elements is hidden. It notes each verdict, so that the work stays linear.
func (p *page) anyHidden(root *html.Node, elements []ancestor) bool {
	if len(elements) == 0 {
		return false
	}
	e := &elements[len(elements)-1]
	if e.judged {
		return e.hidden
	}
	e.judged, e.hidden = true, p.anyHidden(root, elements[:len(elements)-1])
	if !e.hidden && p.hiding.hides(e.node) {
		if p.scripted && p.outline.extents == nil {
			p.outline = outlineOf(root)
		}
		e.hidden = !p.scripted || !p.awaitsScript(e.node, &p.outline.extents[e.place])
	}
	return e.hidden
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
