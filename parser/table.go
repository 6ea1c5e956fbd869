package parser

import (
	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// startTablePart opens a part of the innermost table, inside the parts that it implies.
func (b *builder) startTablePart(n *html.Node) {
	s := &b.stack
	table := s.last("table")
	if table <= s.last("template") { // Outside a table, a browser ignores the tag.
		return
	}
	section := max(s.last("tbody"), s.last("thead"), s.last("tfoot"))
	// within goes back to the open part at that place, or else opens a new one in the part at outer.
	within := func(at, outer int, implied atom.Atom) int {
		if at > outer {
			b.closeFrom(at + 1)
			return at
		}
		b.closeFrom(outer + 1)
		b.open(b.element(implied))
		return outer + 1
	}
	switch n.DataAtom {
	case atom.Td, atom.Th:
		if row := s.last("tr"); row > table {
			b.closeFrom(row + 1)
		} else {
			within(0, within(section, table, atom.Tbody), atom.Tr)
		}
	case atom.Tr:
		within(section, table, atom.Tbody)
	case atom.Col:
		within(s.last("colgroup"), table, atom.Colgroup)
		b.insert(n)
		return
	default:
		b.closeFrom(table + 1)
	}
	b.open(n)
	if holdsOwnFormatting(n.DataAtom) {
		b.formatting = append(b.formatting, nil)
	}
}

func isTablePart(a atom.Atom) bool {
	switch a {
	case atom.Caption, atom.Colgroup, atom.Col, atom.Tbody, atom.Thead, atom.Tfoot, atom.Tr, atom.Td, atom.Th:
		return true
	default:
		return false
	}
}

// holdsOnlyRows reports whether a is a table or a part of it above the cells. A browser moves other content out, to
// stand before the table.
func holdsOnlyRows(a atom.Atom) bool {
	return a == atom.Table || a == atom.Tbody || a == atom.Thead || a == atom.Tfoot || a == atom.Tr
}

func belongsInTable(n *html.Node) bool {
	a := n.DataAtom
	return isTablePart(a) || a == atom.Script || a == atom.Style || a == atom.Template || a == atom.Form ||
		a == atom.Input && keyword(n, "type") == "hidden"
}
