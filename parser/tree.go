package parser

import (
	"bytes"
	"slices"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// builder makes a tree from tokens. The HTML standard's tree construction is quadratic on hostile pages, and most of it
// does not matter for links. The builder keeps every element, but only the text that the parser reads.
type builder struct {
	z        *html.Tokenizer
	top      *html.Node
	outer    []*html.Node   // These open elements surround top, the outermost first.
	open     map[string]int // Open elements are counted by name, so that a stray end tag needs no search.
	elements int
	attrs    int
	scratch  []html.Attribute
}

// buildTree returns the root, and whether all of text is in the tree.
func buildTree(text []byte) (root *html.Node, whole bool) {
	root = &html.Node{Type: html.DocumentNode}
	b := builder{z: html.NewTokenizer(bytes.NewReader(text)), top: root, open: map[string]int{}}
	for b.elements < maxElements && b.attrs < maxAttributes && !tooManyAttributes(text) {
		token := b.z.Next()
		text = text[len(b.z.Raw()):]
		switch token {
		case html.ErrorToken:
			return root, true
		case html.StartTagToken, html.SelfClosingTagToken:
			b.start(token == html.SelfClosingTagToken)
		case html.EndTagToken:
			name, _ := b.z.TagName()
			b.end(atom.String(name))
		case html.TextToken:
			b.text()
		case html.CommentToken, html.DoctypeToken:
		}
	}
	return root, false
}

func (b *builder) start(selfClosing bool) {
	name, _ := b.z.TagName()
	n := &html.Node{Type: html.ElementNode, DataAtom: atom.Lookup(name), Data: atom.String(name)}
	b.scratch = appendAttributes(b.scratch[:0], b.z)
	n.Attr = slices.Clone(b.scratch)
	b.elements++
	b.attrs += len(n.Attr)

	foreign := n.DataAtom == atom.Svg || n.DataAtom == atom.Math || b.open["svg"]+b.open["math"] > 0
	if foreign && (selfClosing || n.DataAtom == atom.Title) {
		b.z.NextIsNotRawText() // Otherwise <svg><title/> would swallow the rest of the page.
	}
	b.implyEnd(n.DataAtom)
	// Past maxDepth, an element becomes a sibling of its parent, as in Chromium. It still gets its text.
	if len(b.outer) < maxDepth {
		b.top.AppendChild(n)
	} else {
		b.top.Parent.AppendChild(n)
	}
	if closed := foreign && selfClosing || isVoid(n.DataAtom); !closed {
		b.top, b.outer = n, append(b.outer, b.top)
		b.open[n.Data]++
	}
}

func appendAttributes(attrs []html.Attribute, z *html.Tokenizer) []html.Attribute {
	for more := true; more; {
		var key, value []byte
		key, value, more = z.TagAttr()
		if key != nil {
			attrs = append(attrs, html.Attribute{Key: atom.String(key), Val: string(value)})
		}
	}
	return attrs
}

func (b *builder) end(name string) {
	// Browsers put what follows </body> and </html> into the body all the same.
	if b.open[name] == 0 || name == "body" || name == "html" {
		return
	}
	for closed := false; !closed; {
		closed = b.pop() == name
	}
}

func (b *builder) pop() string {
	name := b.top.Data
	last := len(b.outer) - 1
	b.top, b.outer = b.outer[last], b.outer[:last]
	b.open[name]--
	if b.open[name] == 0 {
		delete(b.open, name)
	}
	return name
}

// implyEnd closes the elements whose end tag may be left out before next.
func (b *builder) implyEnd(next atom.Atom) {
	if next == atom.A && b.open["template"] == 0 {
		b.end("a")
	}
	for endsBefore(b.top.DataAtom, next) {
		b.pop()
	}
}

func endsBefore(open, next atom.Atom) bool {
	switch open {
	case atom.P:
		return slices.Contains([]atom.Atom{
			atom.P, atom.Div, atom.Ul, atom.Ol, atom.Dl, atom.Li, atom.Dt, atom.Dd, atom.Table, atom.Tr, atom.Td, atom.Th,
			atom.H1, atom.H2, atom.H3, atom.H4, atom.H5, atom.H6, atom.Hr, atom.Pre, atom.Form, atom.Blockquote, atom.Figure,
			atom.Main, atom.Nav, atom.Header, atom.Footer, atom.Section, atom.Article, atom.Aside,
		}, next)
	case atom.Li, atom.Option, atom.Tr:
		return next == open
	case atom.Dt, atom.Dd:
		return next == atom.Dt || next == atom.Dd
	case atom.Td, atom.Th:
		return next == atom.Td || next == atom.Th || next == atom.Tr
	case atom.Head:
		return !slices.Contains([]atom.Atom{
			atom.Meta, atom.Link, atom.Title, atom.Base, atom.Style, atom.Script, atom.Noscript, atom.Template,
		}, next)
	default:
		return false
	}
}

func isVoid(a atom.Atom) bool {
	switch a {
	case atom.Area, atom.Base, atom.Br, atom.Col, atom.Embed, atom.Frame, atom.Hr, atom.Img, atom.Input,
		atom.Link, atom.Meta, atom.Param, atom.Source, atom.Track, atom.Wbr:
		return true
	default:
		return false
	}
}

func (b *builder) text() {
	if b.open["a"] > 0 || b.top.DataAtom == atom.Style || isSpeculationRules(b.top) {
		b.elements++
		b.top.AppendChild(&html.Node{Type: html.TextNode, Data: string(b.z.Text())})
	}
}

// tooManyAttributes reports whether text starts with a tag of over maxPerTag attributes. The tokenizer has no such
// limit, and allocates over 200 bytes for each.
func tooManyAttributes(text []byte) bool {
	name := bytes.TrimPrefix(bytes.TrimPrefix(text, []byte("<")), []byte("/"))
	if len(name) == 0 || text[0] != '<' || name[0]|0x20 < 'a' || name[0]|0x20 > 'z' {
		return false
	}
	rest := skipWhile(name, func(c byte) bool { return !isSpace(c) && c != '/' && c != '>' })
	for range maxPerTag + 1 {
		rest = skipWhile(rest, func(c byte) bool { return isSpace(c) || c == '/' })
		if len(rest) == 0 || rest[0] == '>' {
			return false
		}
		rest = skipWhile(rest[1:], func(c byte) bool { return !isSpace(c) && c != '/' && c != '>' && c != '=' })
		rest = skipWhile(rest, isSpace)
		if len(rest) == 0 || rest[0] != '=' {
			continue
		}
		rest = skipWhile(rest[1:], isSpace)
		if len(rest) > 0 && (rest[0] == '"' || rest[0] == '\'') {
			_, rest, _ = bytes.Cut(rest[1:], rest[:1])
		} else {
			rest = skipWhile(rest, func(c byte) bool { return !isSpace(c) && c != '>' })
		}
	}
	return true
}

func skipWhile(b []byte, skip func(byte) bool) []byte {
	for len(b) > 0 && skip(b[0]) {
		b = b[1:]
	}
	return b
}

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' || c == '\f' }
