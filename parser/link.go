package parser

import (
	"cmp"
	"strings"
	"unicode"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

func (p *page) anchor(n *html.Node, size *extent, around region) {
	ref, ok := lookup(n, "href")
	if !ok {
		return
	}
	address, ok := p.link(ref)
	if !ok {
		return
	}
	var a appearance
	a.read(n, p.hiding)
	text := strings.TrimSpace(a.text.String())
	label := cmp.Or(attr(n, "aria-label"), attr(n, "alt"), a.alt, attr(n, "title"))
	marks := around.linkMarks(size, &p.outline, p.at)
	if p.pager.read(n, len(p.doc.Links), text, label, around) {
		marks |= Next
	} else if around.pager && marks&Headline == 0 || isOrdinal(text) && !isReference(text, marks) {
		marks = marks&^(Headline|Prose) | Navigation
	}
	// An icon drawn by CSS is an empty element, so only its label or its place in a pager distinguishes it from a
	// trap for robots.
	if text == "" && !a.picture && n.DataAtom != atom.Area && (label == "" || !a.element) && (marks&Next == 0 || !around.pager) {
		marks |= Empty
	}
	if p.exclusions.excludes(address) {
		marks |= OptOut
	}
	text = cmp.Or(text, strings.TrimSpace(label))
	text = strings.ToValidUTF8(text[:min(len(text), maxText)], "")
	p.doc.Links = append(p.doc.Links, Link{URL: address, Text: text, Marks: marks | p.marks | p.signs.ownMarks(n) | referrerMarks(n)})
}

// appearance is what a user sees of a link.
type appearance struct {
	text    strings.Builder
	alt     string
	picture bool
	element bool
}

func (a *appearance) read(parent *html.Node, hiding hiding) {
	for n := range parent.ChildNodes() {
		if n.Type == html.TextNode {
			a.write(n.Data)
			continue
		}
		switch n.DataAtom {
		case atom.Script, atom.Style, atom.Template, atom.Noscript, atom.A, atom.Area:
			continue
		case atom.Img, atom.Svg, atom.Video, atom.Canvas:
			a.picture = a.picture || !isPixel(n) && !styleHides(attr(n, "style"))
		default:
			a.element = true
		}
		a.alt = cmp.Or(a.alt, attr(n, "alt"))
		if !hiding.hides(n) {
			a.read(n, hiding)
		} else if a.alt == "" {
			a.alt = content(n) // Hidden text may label an icon for screen readers.
			a.element = a.element && (n.PrevSibling != nil || n.NextSibling != nil)
		}
	}
}

func (a *appearance) write(text string) {
	for _, r := range text {
		switch {
		case a.text.Len() >= maxText:
			return
		case unicode.IsSpace(r):
			if s := a.text.String(); s != "" && s[len(s)-1] != ' ' {
				a.text.WriteByte(' ')
			}
		case r < 0x80 || !unicode.Is(unicode.Cf, r): // Zero-width characters are dropped.
			a.text.WriteRune(r)
		}
	}
}
