package parser

import (
	"bytes"
	"slices"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// builder makes the tree that a browser would, so that a selector copied from one matches. It follows the HTML
// standard's tree construction, which html.Parse cannot do for us: that is quadratic on hostile pages. It leaves out
// comments and the text of scripts.
type builder struct {
	z          *html.Tokenizer
	stack      stack
	formatting []*html.Node // formatting holds the elements that are reopened if closed too early. A nil entry starts a table cell.
	head, body *html.Node
	inForm     bool
	quirks     bool
	elements   int
	texts      int
	attrs      int
	moves      int // Misnested tags have moved this many elements.
	scratch    []html.Attribute
	rawText    atom.Atom   // rawText is set if the last token opened an element whose content has no tags.
	spare      []html.Node // Nodes are allocated many at a time.
}

// buildTree returns the root, and whether all of text is in the tree.
func buildTree(text []byte) (root *html.Node, whole bool) {
	root = &html.Node{Type: html.DocumentNode}
	src := &source{rest: text}
	b := builder{z: html.NewTokenizer(src), quirks: true, stack: newStack(root)}
	b.open(b.element(atom.Html))
	b.head = b.open(b.element(atom.Head))
	for b.elements < maxElements && b.texts < maxElements && b.attrs < maxAttributes {
		b.bypassTokenizer(src)
		if tooManyAttributes(src.rest) {
			break
		}
		token := b.z.Next()
		src.passed(len(b.z.Raw()))
		b.rawText = 0
		switch token {
		case html.ErrorToken:
			return root, true
		case html.StartTagToken, html.SelfClosingTagToken:
			n := b.tag()
			if holdsRawText(n.DataAtom) {
				b.rawText = n.DataAtom
			}
			b.start(n, token == html.SelfClosingTagToken)
		case html.EndTagToken:
			name, _ := b.z.TagName()
			b.end(atom.Lookup(name), atom.String(name))
		case html.TextToken:
			b.text(b.z.Text())
		case html.DoctypeToken:
			b.quirks = b.body != nil && b.quirks || b.body == nil && isQuirky(b.z.Text())
		case html.CommentToken:
		}
	}
	return root, false
}

// bypassTokenizer takes plain text, or drops a script's code, if one of them comes next.
func (b *builder) bypassTokenizer(src *source) {
	switch top := b.stack.top(); {
	case b.rawText == 0:
		if text := src.takeText(); bytes.IndexByte(text, '&') >= 0 {
			b.text([]byte(html.UnescapeString(string(text))))
		} else if len(text) > 0 {
			b.text(text)
		}
	case b.rawText == atom.Script && top.DataAtom == atom.Script && top.Namespace == "" && !isSpeculationRules(top):
		src.skipScript()
	}
}

// isQuirky reports whether a doctype is one of the old ones under which a table may stand inside a paragraph.
func isQuirky(doctype []byte) bool {
	doctype = bytes.ToLower(doctype)
	loose := bytes.Contains(doctype, []byte("dtd html 4.01 transitional")) && !bytes.Contains(doctype, []byte(".dtd"))
	return loose || bytes.Contains(doctype, []byte("dtd html 3")) || bytes.Contains(doctype, []byte("dtd html 4.0 transitional"))
}

func (b *builder) element(a atom.Atom) *html.Node {
	b.elements++
	n := b.node(html.ElementNode, a.String())
	n.DataAtom = a
	return n
}

func (b *builder) node(kind html.NodeType, data string) *html.Node {
	if len(b.spare) == 0 {
		b.spare = make([]html.Node, 64)
	}
	n := &b.spare[0]
	n.Type, n.Data, b.spare = kind, data, b.spare[1:]
	return n
}

// tag returns the element of the current start tag.
func (b *builder) tag() *html.Node {
	name, _ := b.z.TagName()
	n := b.element(atom.Lookup(name))
	if n.DataAtom == 0 {
		n.Data = string(name)
	}
	b.scratch = appendAttributes(b.scratch[:0], b.z)
	n.Attr = slices.Clone(b.scratch)
	b.attrs += len(n.Attr)
	return n
}

// insert adds n at the current place in the tree.
func (b *builder) insert(n *html.Node) {
	parent := b.stack.top()
	switch {
	case len(b.stack.open) > maxDepth && n.Type == html.ElementNode:
		parent.Parent.AppendChild(n) // So deep, an element becomes a sibling of its parent, as in Chromium.
	case holdsOnlyRows(parent.DataAtom) && !belongsInTable(n):
		table := b.stack.open[b.stack.last("table")].node
		table.Parent.InsertBefore(n, table)
	default:
		parent.AppendChild(n)
	}
}

func (b *builder) open(n *html.Node) *html.Node {
	b.insert(n)
	b.stack.push(n)
	return n
}

// enterBody ends the head and starts the body, unless that has been done.
func (b *builder) enterBody() {
	if b.body == nil && !b.stack.has("template") {
		b.stack.closeFrom(b.stack.last("html") + 1)
		b.body = b.open(b.element(atom.Body))
	}
}

func (b *builder) start(n *html.Node, selfClosing bool) {
	if b.stack.inForeign() && !endsForeign(n.DataAtom) {
		b.startForeign(n, selfClosing)
		return
	}
	for b.stack.inForeign() {
		b.stack.pop()
	}
	if !belongsInHead(n.DataAtom) {
		b.enterBody()
	}
	switch a := n.DataAtom; {
	case a == atom.Html:
		adoptAttributes(b.head.Parent, n)
	case a == atom.Body:
		adoptAttributes(b.body, n)
	case a == atom.Head, a == atom.Form && b.inForm:
	case isTablePart(a):
		b.startTablePart(n)
	default:
		b.startContent(n, selfClosing)
	}
}

// adoptAttributes gives an implied element the attributes of the first tag that has any.
func adoptAttributes(implied, tag *html.Node) {
	if implied != nil && len(implied.Attr) == 0 {
		implied.Attr = tag.Attr
	}
}

func (b *builder) startForeign(n *html.Node, selfClosing bool) {
	b.z.NextIsNotRawText() // Otherwise <svg><title/> would swallow the rest of the page.
	n.Namespace = "svg"    // MathML is parsed in the same way.
	b.open(n)
	if selfClosing {
		b.stack.pop()
	}
}

func (b *builder) startContent(n *html.Node, selfClosing bool) {
	a := n.DataAtom
	b.implyEnds(a)
	if !closesParagraph(a) && !belongsInHead(a) && a != atom.Table {
		b.reopenFormatting()
	}
	if a == atom.Svg || a == atom.Math {
		b.startForeign(n, selfClosing)
		return
	}
	b.inForm = b.inForm || a == atom.Form
	if isVoid(a) || a == atom.Form && holdsOnlyRows(b.stack.top().DataAtom) {
		b.insert(n)
		return
	}
	b.open(n)
	if isFormatting(a) {
		b.addFormatting(n)
	} else if holdsOwnFormatting(a) {
		b.formatting = append(b.formatting, nil)
	}
}

// implyEnds closes the elements whose end tag may be left out before next.
func (b *builder) implyEnds(next atom.Atom) {
	s := &b.stack
	switch item := s.current().item; next {
	case atom.A, atom.Nobr:
		b.endFormatting(next)
	case atom.Li:
		if s.open[item].node.DataAtom == atom.Li {
			b.closeFrom(item)
		}
	case atom.Dd, atom.Dt:
		if open := s.open[item].node.DataAtom; open == atom.Dd || open == atom.Dt {
			b.closeFrom(item)
		}
	case atom.Button:
		b.closeInScope("button")
	case atom.Option, atom.Optgroup:
		for s.top().DataAtom == atom.Option || s.top().DataAtom == next {
			s.pop()
		}
	case atom.Table:
		if s.betweenCells() {
			b.closeFrom(s.last("table"))
		}
	default:
	}
	if (closesParagraph(next) || next == atom.Table && !b.quirks) && s.last("p") > s.last("button") {
		b.closeInScope("p")
	}
	if isHeading(next) && isHeading(s.top().DataAtom) {
		s.pop()
	}
}

func (b *builder) end(a atom.Atom, name string) {
	s := &b.stack
	switch at := s.last(name); {
	case a == atom.Body, a == atom.Html, a == atom.Head: // What follows them goes into the tree all the same.
	case a == atom.Br:
		b.start(b.element(atom.Br), false)
	case a == atom.P && b.body != nil && !s.inScope(at):
		b.insert(b.element(atom.P))
	case a == atom.Form:
		b.endForm()
	case isHeading(a):
		if at := max(s.last("h1"), s.last("h2"), s.last("h3"), s.last("h4"), s.last("h5"), s.last("h6")); s.inScope(at) {
			b.closeFrom(at)
		}
	case at > 0 && s.open[at].node.Namespace != "", a == atom.Template && at > 0:
		b.closeFrom(at)
	case isFormatting(a):
		b.endFormatting(a)
	case at == 0:
	case a == atom.Table, isTablePart(a):
		if at >= s.last("table") {
			b.closeFrom(at)
		}
	case a == atom.Li && at < max(s.last("ul"), s.last("ol")):
	case isSpecial(a):
		b.closeInScope(name)
	case at > s.current().special:
		b.closeFrom(at)
	}
}

// endForm takes the form off the stack. Unlike other elements, it leaves open what was opened inside it.
func (b *builder) endForm() {
	b.inForm = false
	at := b.stack.last("form")
	if !b.stack.inScope(at) {
		return
	}
	for hasOptionalEnd(b.stack.top().DataAtom) {
		b.stack.pop()
	}
	inside, ok := b.lift(at)
	if ok {
		b.stack.push(inside...)
	}
}

func (b *builder) closeInScope(name string) {
	if at := b.stack.last(name); b.stack.inScope(at) {
		b.closeFrom(at)
	}
}

// closeFrom closes the element at that place in the stack, and all inside it.
func (b *builder) closeFrom(at int) {
	for len(b.stack.open) > at {
		if n := b.stack.pop(); holdsOwnFormatting(n.DataAtom) && n.Namespace == "" {
			b.formatting = b.formatting[:max(b.cellStart()-1, 0)]
		}
	}
}

func (b *builder) text(text []byte) {
	top := b.stack.top()
	switch {
	case top.DataAtom == atom.Script && !isSpeculationRules(top), top.DataAtom == atom.Noscript:
		return
	case top.DataAtom == atom.Style, top.DataAtom == atom.Script, top.DataAtom == atom.Title:
	case len(bytes.TrimLeft(text, spaces)) == 0 && (b.body == nil || holdsOnlyRows(top.DataAtom)):
		return
	default:
		b.enterBody()
		b.reopenFormatting()
	}
	b.texts++
	b.insert(b.node(html.TextNode, string(text)))
}
