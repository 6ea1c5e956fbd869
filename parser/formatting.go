package parser

import (
	"slices"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// These limits keep the repair of misnested tags linear. Real pages stay far below them.
const (
	maxFormatting = 16      // maxFormatting is the number of formatting elements of one table cell that are reopened.
	maxMoves      = 1 << 19 // After this many, a misnested end tag simply closes what is inside it.
)

// cellStart returns where the formatting elements of the innermost cell begin.
func (b *builder) cellStart() int {
	i := len(b.formatting)
	for i > 0 && b.formatting[i-1] != nil {
		i--
	}
	return i
}

// addFormatting notes an open formatting element. As in the standard, only three that are alike are kept.
func (b *builder) addFormatting(n *html.Node) {
	start := b.cellStart()
	oldest, alike := start, 0
	for i, other := range slices.Backward(b.formatting[start:]) {
		if other.DataAtom == n.DataAtom && slices.Equal(other.Attr, n.Attr) {
			oldest, alike = start+i, alike+1
		}
	}
	if alike >= 3 || len(b.formatting)-start >= maxFormatting {
		b.formatting = slices.Delete(b.formatting, oldest, oldest+1)
	}
	b.formatting = append(b.formatting, n)
}

// placeOf returns the place of a formatting element in the stack, or 0 if it is closed.
func (b *builder) placeOf(n *html.Node) int {
	at := b.stack.last(n.Data)
	for range maxFormatting {
		if at == 0 || b.stack.open[at].node == n {
			return at
		}
		at = b.stack.open[at].namesake
	}
	return 0
}

func (b *builder) clone(n *html.Node) *html.Node {
	copied := b.element(n.DataAtom)
	copied.Attr = n.Attr
	for _, a := range n.Attr { // The attributes are shared, but each copy's are read again.
		b.attrs += 1 + len(a.Val)/64
	}
	return copied
}

// reopenFormatting opens again the formatting elements that were closed by another element's end tag.
func (b *builder) reopenFormatting() {
	i := len(b.formatting)
	for i > 0 && b.formatting[i-1] != nil && b.placeOf(b.formatting[i-1]) == 0 {
		i--
	}
	for ; i < len(b.formatting); i++ {
		b.formatting[i] = b.open(b.clone(b.formatting[i]))
	}
}

// endFormatting closes the latest formatting element of a kind, by the standard's "adoption agency algorithm": a block
// that is still open inside it moves out, and gets a copy of the element around its content.
func (b *builder) endFormatting(a atom.Atom) {
	const rounds = 8
	for range rounds {
		i := len(b.formatting) - 1
		for i >= 0 && b.formatting[i] != nil && b.formatting[i].DataAtom != a {
			i--
		}
		if i < 0 || b.formatting[i] == nil {
			return
		}
		n := b.formatting[i]
		at := b.placeOf(n)
		if at > 0 && !b.stack.inScope(at) {
			return
		}
		if at > 0 && at < b.stack.current().special {
			if inside, ok := b.lift(at); ok {
				b.formatting[i] = b.moveBlockOut(n, inside)
				continue
			}
		} else if at > 0 {
			b.closeFrom(at)
		}
		b.formatting = slices.Delete(b.formatting, i, i+1)
		return
	}
}

// lift closes the element at a place, and returns those that were open inside it. It reports whether they may be
// opened again.
func (b *builder) lift(at int) (inside []*html.Node, ok bool) {
	b.moves += len(b.stack.open) - at
	if ok = b.moves < maxMoves && len(b.stack.open) < maxDepth; ok {
		for _, e := range b.stack.open[at+1:] {
			inside = append(inside, e.node)
		}
	}
	b.stack.closeFrom(at)
	return inside, ok
}

// moveBlockOut moves the first block of inside out of n, and returns the copy of n that now holds its content.
func (b *builder) moveBlockOut(n *html.Node, inside []*html.Node) *html.Node {
	first := slices.IndexFunc(inside, func(e *html.Node) bool { return e.Namespace == "" && isSpecial(e.DataAtom) })
	start := b.cellStart()
	for _, between := range inside[max(first-3, 0):first] {
		if i := slices.Index(b.formatting[start:], between); i >= 0 {
			b.formatting[start+i] = b.open(b.clone(between))
		}
	}
	block, copied := inside[first], b.clone(n)
	block.Parent.RemoveChild(block)
	for child := block.FirstChild; child != nil; child = block.FirstChild {
		block.RemoveChild(child)
		copied.AppendChild(child)
		b.moves++
	}
	b.open(block)
	b.open(copied)
	b.stack.push(inside[first+1:]...)
	return copied
}
