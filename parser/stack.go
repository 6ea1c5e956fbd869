package parser

import (
	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// stack holds the open elements. Where the HTML standard searches this stack, ours has the answer ready, so every
// question takes constant time. Place 0 holds the document, and also stands for "none".
type stack struct {
	open   []openElement
	latest map[string]int // latest is the place of the innermost open element of each name.
}

// openElement has the places of the innermost elements of several kinds, counting itself.
type openElement struct {
	node     *html.Node
	namesake int // namesake is the place of the next outer element of the same name.
	scope    int // An end tag cannot close what is outside this element.
	special  int
	item     int // The search for an open list item stops at this element.
}

func newStack(root *html.Node) stack {
	return stack{open: []openElement{{node: root}}, latest: map[string]int{}}
}

func (s *stack) current() openElement { return s.open[len(s.open)-1] }
func (s *stack) top() *html.Node      { return s.current().node }
func (s *stack) last(name string) int { return s.latest[name] }
func (s *stack) has(name string) bool { return s.latest[name] > 0 }
func (s *stack) inScope(at int) bool  { return at > 0 && at >= s.current().scope }

func (s *stack) push(nodes ...*html.Node) {
	for _, n := range nodes {
		e, at := s.current(), len(s.open)
		e.node, e.namesake = n, s.latest[n.Data]
		if a := n.DataAtom; n.Namespace == "" && isSpecial(a) {
			e.special = at
			if a != atom.Address && a != atom.Div && a != atom.P {
				e.item = at
			}
			if a == atom.Table || holdsOwnFormatting(a) {
				e.scope = at
			}
		}
		s.open, s.latest[n.Data] = append(s.open, e), at
	}
}

func (s *stack) pop() *html.Node {
	e := s.current()
	s.open = s.open[:len(s.open)-1]
	if e.namesake == 0 {
		delete(s.latest, e.node.Data)
	} else {
		s.latest[e.node.Data] = e.namesake
	}
	return e.node
}

func (s *stack) closeFrom(at int) {
	for len(s.open) > at {
		s.pop()
	}
}

// inForeign reports whether the next tag is one of SVG or MathML.
func (s *stack) inForeign() bool {
	n := s.top()
	return n.Namespace != "" && n.Data != "foreignobject" && n.DataAtom != atom.Desc && n.DataAtom != atom.Title
}

// betweenCells reports whether the innermost table has no open cell.
func (s *stack) betweenCells() bool {
	return s.has("table") && s.current().scope == s.last("table")
}
