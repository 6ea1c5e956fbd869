package parser

import (
	"cmp"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/html/atom"
)

// inline collects what a browser loads for n.
func (p *page) inline(n *html.Node) {
	add := func(ref string, kind Kind) {
		p.resource(Resource{URL: ref, Kind: kind, CORS: has(n, "crossorigin"), Marks: referrerMarks(n)})
	}
	switch n.DataAtom {
	case atom.Img:
		p.image(n)
	case atom.Image:
		add(cmp.Or(attr(n, "href"), attr(n, "xlink:href"), attr(n, "src")), Image)
	case atom.Input:
		if keyword(n, "type") == "image" {
			add(attr(n, "src"), Image)
		}
	case atom.Video:
		add(attr(n, "poster"), Image)
	case atom.Body, atom.Table, atom.Td, atom.Th:
		add(attr(n, "background"), Image)
	case atom.Style:
		if mediaMatches(attr(n, "media")) {
			scanCSS(content(n), p.resource)
		}
	case atom.Script:
		switch t := keyword(n, "type"); {
		case t == "module":
			p.resource(Resource{URL: attr(n, "src"), Kind: Script, CORS: true, Marks: referrerMarks(n)})
		case !has(n, "nomodule") && (t == "" || strings.HasSuffix(t, "/javascript") || strings.HasSuffix(t, "/x-javascript") ||
			strings.HasSuffix(t, "/ecmascript")):
			add(attr(n, "src"), Script)
		}
	case atom.Link:
		p.linkElement(n)
	default:
	}
}

func (p *page) linkElement(n *html.Node) {
	r := Resource{URL: attr(n, "href"), CORS: has(n, "crossorigin"), Marks: referrerMarks(n)}
	rel := attr(n, "rel")
	switch {
	case hasWord(rel, "stylesheet") && !has(n, "disabled"):
		r.Kind = Style // A browser loads a style sheet whatever its media attribute says.
	case hasWord(rel, "modulepreload"):
		r.Kind, r.CORS = Script, true
	case hasWord(rel, "preload") && mediaMatches(attr(n, "media")):
		r.Kind = map[string]Kind{"image": Image, "style": Style, "script": Script, "font": Font}[keyword(n, "as")]
		if r.Kind == Image {
			p.responsive(r, newImageSet(attr(n, "imagesrcset"), attr(n, "imagesizes"), r.URL))
			return
		}
	}
	if r.Kind != 0 {
		p.resource(r)
	}
}

// backgrounds collects the images that an element's own attributes put behind it. Unlike those of a style sheet, they are
// sure to be used.
func (p *page) backgrounds(n *html.Node) {
	if style := attr(n, "style"); strings.Contains(style, "(") {
		scanCSS(style, func(r Resource) {
			r.Kind = Image
			p.resource(r)
		})
	}
	if ref := attr(n, "data-bg"); strings.Contains(ref, "/") && !strings.ContainsAny(ref, "({") {
		p.resource(Resource{URL: ref, Kind: Image}) // A script makes this the element's background.
	}
}
