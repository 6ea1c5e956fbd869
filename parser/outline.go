package parser

import (
	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// extent is what an element holds. Text is counted in letters.
type extent struct {
	text, linkText int32 // Text is what stands outside links.
	links          int32
	main, heading  bool
}

// outline has the extent of each element of a page, in the order of a walk.
type outline struct {
	extents []extent
	whole   extent
	title   int // title is the place of the first h1 that is not a link, and zero if there is none.
}

func outlineOf(root *html.Node) (o outline) {
	elements := 0
	for n := range root.Descendants() {
		if n.Type == html.ElementNode {
			elements++
		}
	}
	o.extents = make([]extent, 0, elements)
	o.whole = o.measure(root, false)
	return o
}

func (o *outline) measure(parent *html.Node, inLink bool) (sum extent) {
	for n := range parent.ChildNodes() {
		switch {
		case n.Type == html.TextNode && inLink:
			sum.linkText += letters(n.Data)
		case n.Type == html.TextNode:
			sum.text += letters(n.Data)
		case n.DataAtom != atom.Template:
			e := o.element(n, inLink)
			sum = extent{sum.text + e.text, sum.linkText + e.linkText, sum.links + e.links, sum.main || e.main, sum.heading || e.heading}
		}
	}
	return sum
}

func (o *outline) element(n *html.Node, inLink bool) extent {
	at, isLink := len(o.extents), n.DataAtom == atom.Area || n.DataAtom == atom.A && has(n, "href")
	o.extents = append(o.extents, extent{})
	e := o.measure(n, inLink || isLink)
	switch n.DataAtom {
	case atom.Head, atom.Style, atom.Script, atom.Title, atom.Select, atom.Textarea, atom.Svg, atom.Iframe:
		e.text, e.linkText = 0, 0
	case atom.H1:
		if o.title == 0 && e.text > 0 {
			o.title = at
		}
	default:
	}
	if isLink {
		e.links++
	}
	e.main = e.main || isMain(n)
	e.heading = e.heading || isHeading(n.DataAtom)
	o.extents[at] = e
	return e
}

func isMain(n *html.Node) bool { return n.DataAtom == atom.Main || attr(n, "role") == "main" }

func (o *outline) wrapsContent(n *html.Node, size *extent) bool {
	return size.main || o.holdsMost(size) || n.DataAtom == atom.Body || n.DataAtom == atom.Html
}

// holdsMost reports whether an element holds most of the text of a page that has some.
func (o *outline) holdsMost(e *extent) bool {
	const paragraph = 200
	return e.text >= paragraph && 2*e.text > o.whole.text
}

// letters counts the characters of text that are not spaces. One of three bytes in UTF-8, such as a Chinese character,
// counts three times, since it says about as much as three letters.
func letters(text string) (count int32) {
	for i := range len(text) {
		if c := text[i]; c > ' ' && (c < 0xc0 || c >= 0xe0) {
			count++
		}
	}
	return count
}
