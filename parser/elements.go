package parser

import "golang.org/x/net/html/atom"

// These are the HTML standard's classes of elements.

func isVoid(a atom.Atom) bool {
	switch a {
	case atom.Area, atom.Base, atom.Basefont, atom.Br, atom.Col, atom.Embed, atom.Frame, atom.Hr, atom.Img, atom.Input,
		atom.Link, atom.Meta, atom.Param, atom.Source, atom.Track, atom.Wbr:
		return true
	default:
		return false
	}
}

// holdsRawText reports whether the tokenizer takes what follows a start tag as text, up to the matching end tag.
func holdsRawText(a atom.Atom) bool {
	switch a {
	case atom.Iframe, atom.Noembed, atom.Noframes, atom.Noscript, atom.Plaintext, atom.Script, atom.Style, atom.Textarea, atom.Title, atom.Xmp:
		return true
	default:
		return false
	}
}

// belongsInHead reports whether a tag leaves the head open.
func belongsInHead(a atom.Atom) bool {
	switch a {
	case atom.Html, atom.Head, atom.Meta, atom.Link, atom.Title, atom.Base, atom.Style, atom.Script, atom.Noscript,
		atom.Noframes, atom.Template:
		return true
	default:
		return false
	}
}

func isHeading(a atom.Atom) bool {
	switch a {
	case atom.H1, atom.H2, atom.H3, atom.H4, atom.H5, atom.H6:
		return true
	default:
		return false
	}
}

func isFormatting(a atom.Atom) bool {
	switch a {
	case atom.A, atom.B, atom.Big, atom.Code, atom.Em, atom.Font, atom.I, atom.Nobr, atom.S, atom.Small, atom.Strike,
		atom.Strong, atom.Tt, atom.U:
		return true
	default:
		return false
	}
}

// holdsOwnFormatting reports whether formatting neither reaches into the element nor out of it.
func holdsOwnFormatting(a atom.Atom) bool {
	switch a {
	case atom.Td, atom.Th, atom.Caption, atom.Template, atom.Object, atom.Applet, atom.Marquee:
		return true
	default:
		return false
	}
}

func hasOptionalEnd(a atom.Atom) bool {
	switch a {
	case atom.P, atom.Li, atom.Dd, atom.Dt, atom.Option, atom.Optgroup:
		return true
	default:
		return false
	}
}

func closesParagraph(a atom.Atom) bool {
	switch a {
	case atom.Address, atom.Article, atom.Aside, atom.Blockquote, atom.Center, atom.Dd, atom.Details, atom.Dialog, atom.Dir,
		atom.Div, atom.Dl, atom.Dt, atom.Fieldset, atom.Figcaption, atom.Figure, atom.Footer, atom.Form, atom.H1, atom.H2,
		atom.H3, atom.H4, atom.H5, atom.H6, atom.Header, atom.Hgroup, atom.Hr, atom.Li, atom.Listing, atom.Main, atom.Menu,
		atom.Nav, atom.Ol, atom.P, atom.Pre, atom.Search, atom.Section, atom.Summary, atom.Ul, atom.Xmp:
		return true
	default:
		return false
	}
}

// endsForeign reports whether a tag closes any SVG or MathML that is open. The standard lists fewer of HTML's special
// elements, and makes SVG elements of the rest. With all of them here, an open "tr" is always a table's row.
func endsForeign(a atom.Atom) bool {
	switch a {
	case atom.Script, atom.Style, atom.Title:
		return false
	case atom.B, atom.Big, atom.Br, atom.Code, atom.Em, atom.Embed, atom.I, atom.Img, atom.Nobr, atom.Ruby, atom.S, atom.Small,
		atom.Span, atom.Strike, atom.Strong, atom.Sub, atom.Sup, atom.Tt, atom.U, atom.Var:
		return true
	default:
		return isSpecial(a)
	}
}

// isSpecial reports whether the end tag of an inline element cannot close a.
func isSpecial(a atom.Atom) bool {
	switch a {
	case atom.Body, atom.Button, atom.Frameset, atom.Iframe, atom.Select, atom.Table, atom.Textarea:
		return true
	default:
		return closesParagraph(a) || isTablePart(a) || belongsInHead(a) || holdsOwnFormatting(a)
	}
}
